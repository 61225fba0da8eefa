"""The downloads of GME, the Italian power exchange, as cases."""
