"""Whether the market may trade, and when it last could: halts, outages and heartbeats."""

from datetime import timedelta

from pydantic import BaseModel, ValidationError

from flows.log import Log, Message, Record
from flows.market.history import Witness, rewound
from flows.market.journal import HEARTBEATS
from flows.sequencer.desk import Desk
from flows.sequencer.gates import extend_gates
from schemas.envelope import from_ms
from schemas.inputs import Proceed
from schemas.journal import Halted, Outage

RELEASED = "released"


class Beat(BaseModel):
    """The active sequencer's sign of life. One that stops in good order names `RELEASED`."""

    format: int = 1
    holder: str = ""
    served_ms: int | None = None
    """When the market last traded. It stands still during a halt."""
    witnessed: bool = False
    """A witness lies beside the log's file."""

    @classmethod
    def of(cls, record: Record) -> "Beat":
        """A damaged one still says that somebody was alive."""
        try:
            return cls.model_validate_json(record.value)
        except ValidationError:
            return cls()


class Watch:
    """Outages count from the first heartbeat, since a played market has pauses and no beats."""

    def __init__(self, desk: Desk, log: Log, witness: Witness | None) -> None:
        self._desk, self._witness = desk, witness
        record = log.last(HEARTBEATS)
        last = Beat.of(record) if record else Beat()
        self._served_ms = last.served_ms or (record.time_ms if record else None)
        self._was_released = last.holder == RELEASED
        if witness and not desk.state.is_rewound:
            is_copy = last.witnessed and not witness.is_with_log()
            copied = "its file is without its witness, so it may be an old copy"
            if cause := copied if is_copy else witness.loss(log, desk.state):
                desk.journal(rewound(log, desk.outbox, cause, from_ms(desk.clocks.now_ms())))

    def beat(self, holder: str) -> Message:
        self._served_ms = self._served_ms or self._desk.clocks.now_ms()
        witnessed = bool(self._witness and self._witness.is_with_log())
        beat = Beat(holder=holder, served_ms=self._served_ms, witnessed=witnessed)
        return Message(HEARTBEATS, beat.model_dump_json().encode())

    def check_clocks(self) -> None:
        """Halt while they disagree. Any other halt ends only on the operator's word."""
        desk, clocks, halt = self._desk, self._desk.clocks, self._desk.state.halt
        if not halt and not clocks.agree():
            message = (
                f"{clocks.disagreement()}. No gate opens or closes, and orders wait, until you"
                " set the wrong one right and send `gateclose control proceed`"
            )
            time = from_ms(clocks.now_ms())
            desk.journal(Halted(code="clocks_disagree", message=message, time=time))
            desk.outbox.alert("clocks_disagree", message)
        elif halt and halt.code == "clocks_disagree" and clocks.agree():
            desk.journal(Proceed(reason="the clocks agree again"))

    def serve(self) -> None:
        """The market trades now. If it has not for long, that was an outage."""
        if self._served_ms is None:
            return
        last_ms, self._served_ms = self._served_ms, self._desk.clocks.now_ms()
        if self._served_ms - last_ms > self._desk.state.market.limits.outage_s * 1000:
            self._report(Outage(start=from_ms(last_ms), end=from_ms(self._served_ms)))
        self._was_released = False

    def _report(self, outage: Outage) -> None:
        desk = self._desk
        timed = (each for each in desk.state.live.values() if each.is_timed)
        missed = sum(each.listing.gate <= outage.end for each in timed)
        desk.journal(outage)
        moved = extend_gates(desk)
        if missed or moved or not self._was_released:
            length = timedelta(seconds=round((outage.end - outage.start).total_seconds()))
            desk.outbox.alert(
                "outage",
                f"the market did not answer for {length}, from {outage.start:%Y-%m-%d %H:%M:%S}"
                f" UTC. Open gates that fell due meanwhile: {missed:,}. Extended: {moved:,}",
            )
