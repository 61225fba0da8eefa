"""Prefect's plumbing: our server, the work pool's workers, and the flow runs that they execute."""
