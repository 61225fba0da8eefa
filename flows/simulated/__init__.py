"""A market on a simulated clock, as `gateclose run` and `gateclose demo` play it."""
