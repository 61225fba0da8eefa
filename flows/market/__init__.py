"""The market's state and its journal: what has been decided, and what follows from it."""
