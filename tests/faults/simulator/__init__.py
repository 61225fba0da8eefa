"""A seeded simulator, after TigerBeetle's: the real market in one process, on a made-up clock."""
