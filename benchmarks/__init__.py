"""Speed and memory beside peers and floors. Each suite module has `run() -> Iterator[Row]`."""
