"""The seeded fault suite: a live market on real components, and a bad day."""
