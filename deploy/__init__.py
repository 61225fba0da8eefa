"""What runs a market outside the Python package: a local Kafka, and the container images."""
