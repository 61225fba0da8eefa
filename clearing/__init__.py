"""Pure functions from a case to a result: no clock, no log, no Prefect."""
