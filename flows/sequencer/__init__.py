"""The sequencer: the one process that decides a market's inputs and closes its gates."""

from flows.sequencer.loop import Sequencer

__all__ = ["Sequencer"]
