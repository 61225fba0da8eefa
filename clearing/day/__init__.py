"""The day auction: periods that blocks, complex orders and storage tie together."""
