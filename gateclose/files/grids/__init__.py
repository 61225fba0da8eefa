"""Grids in other tools' formats, and the options with which any grid is read."""
