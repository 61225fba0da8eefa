"""The live market, on the real clock: a sequencer that stands by, takes over and runs."""
