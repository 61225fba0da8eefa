"""A trader's orders as a grid: how it is filled, read and checked before it is sent."""
