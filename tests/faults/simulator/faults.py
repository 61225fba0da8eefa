"""The simulator's faults. Each seed draws its own mix, so that rare pairs get their turn."""

from collections import Counter

from greenlet import GreenletExit, getcurrent

from flows.log import LogError
from flows.market.journal import kind_of
from schemas.events import JOURNAL
from schemas.journal import Closed, Published

AT_WRITES = (
    *("crash before a write", "crash after a write", "lost write", "lost acknowledgement"),
    *("delay before a write", "delay after a write"),
)
AT_ANY_TIME = ("duplicate event", "duplicate run", "frozen log", "clock jump", "restore")
KINDS = AT_WRITES + AT_ANY_TIME


class Faults:
    def __init__(self, machine, at_every_commit, only):
        self._machine, self._at_every_commit = machine, at_every_commit
        self._rates = {kind: machine.chance.choice([0, 0.01, 0.02, 0.04]) for kind in KINDS}
        if only is not None:
            self._rates = {kind: 0.05 * (kind in only) for kind in KINDS}
        self._has_crashed = set()
        self.struck = Counter()
        self.is_on = True
        self.calm_from_ms = 0
        """No sequencer is held up or has died since this time."""
        self.word_ms = 0
        self.awaits_word = False

    def strikes(self, kind, weight=1.0):
        has_struck = self.is_on and self._machine.chance.random() < self._rates[kind] * weight
        self.struck[kind] += has_struck
        return has_struck

    def length_ms(self):
        """From too short for anybody to notice, to longer than a gate is open."""
        longest_s = self._machine.chance.choices([1, 30, 120, 1200], [30, 40, 28, 2])[0]
        return self._machine.chance.randint(1, longest_s * 1000)

    def hear_the_word(self):
        self.awaits_word, self.word_ms = False, self._machine.now_ms

    def around(self, kind, messages, write):
        process = getattr(getcurrent(), "kind", None)
        if process is None:
            return write()
        entries = [kind_of(each)[0] for each in messages if each.topic == JOURNAL]
        fault = self._draw(process, kind, entries)
        self._strike(process, fault, ("crash before a write", "lost write", "delay before a write"))
        written = write()
        if self.awaits_word:
            assert not {Closed, Published} & set(entries), "a rewound log traded without the word"
        self._strike(process, fault, AT_WRITES[1::2])
        return written

    def _draw(self, process, kind, entries):
        is_ours = process in ("sequencer", "run")
        if self.is_on and self._at_every_commit and is_ours and entries:
            self._has_crashed ^= {process}
            self.struck[fault := AT_WRITES[process not in self._has_crashed]] += 1
            return fault
        # Heartbeats and markers are nearly all the writes, and the rare commits matter most.
        is_rare = {Closed, Published} & set(entries)
        weight = 5 if is_rare else 1.5 if entries or kind == "fence" else 0.1 if is_ours else 0.5
        kinds = AT_WRITES if is_ours else AT_WRITES[2:]
        return next((each for each in kinds if self.strikes(each, weight)), None)

    def _strike(self, process, fault, due):
        if fault not in due:
            return
        length_ms = self.length_ms() if fault.startswith("delay") else 0
        if process == "sequencer":
            self.calm_from_ms = max(self.calm_from_ms, self._machine.now_ms + length_ms)
        if fault.startswith("crash"):
            raise GreenletExit
        if fault.startswith("lost"):
            raise LogError("log_unavailable", fault)
        self._machine.sleep(length_ms)
