"""What an operator's tools read: diagnostic lines, Prometheus metrics and health."""
