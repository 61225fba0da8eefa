"""Numerical tools. They speak to the solver libraries, and know nothing of markets."""
