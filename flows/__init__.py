"""The running market: event log, sequencer, calendar and Prefect flows."""
