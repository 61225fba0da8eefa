"""The day-ahead files of OMIE, the Iberian power exchange, as a case."""
