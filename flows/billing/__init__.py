"""Closing a billing period: from published results and statements to invoices."""
