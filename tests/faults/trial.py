"""Trading through a live market while faults strike it."""

import itertools
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

from deploy.cluster import Cluster
from deploy.jars import fetch_jars
from flows.log import LogError, LogSettings
from flows.market.submission import message
from schemas.envelope import to_ms
from schemas.events import GATES, PRICES, decode
from schemas.inputs import CloseGate, OpenAuction
from schemas.orders import OPERATOR
from tests.faults.faults import KINDS
from tests.faults.network import is_possible, own_network
from tests.faults.rig import PATIENCE_S, Rig
from tests.faults.script import MARKET, STAGES, write_script

OUTAGE_S = 5


@contextmanager
def live_market(folder, brokers):
    """A market on a Kafka cluster of its own with this many brokers, or with 0 on SQLite."""
    with ExitStack() as stack:
        network = cluster = None
        if brokers:
            fetch_jars()  # the namespace reaches nothing outside it
            network = stack.enter_context(own_network()) if is_possible() else None
            cluster = stack.enter_context(Cluster(folder / "kafka", nodes=brokers))
        kafka = cluster and cluster.servers
        settings = LogSettings(data_dir=folder / "data", kafka=kafka, prefix="faults")
        rig = Rig(folder, settings, MARKET, network=network)
        if network:
            ports = [server.partition(":")[2] for server in kafka.split(",")]
            network.watch(rig.groups.values(), ports)
        with rig, rig.log.reader({GATES: 0, PRICES: 0}) as public:
            yield Trial(rig, cluster, public)


class Trial:
    def __init__(self, rig, cluster, public):
        self.rig, self.cluster, self.scripts = rig, cluster, []
        self._public, self._seen, self._reading = public, set(), threading.Lock()
        self._periods = itertools.count()

    def periods_with(self, chance, faults):
        """Run an auction for each fault, three stages to a period, and yield each once past."""
        for at, fault in enumerate(faults):
            if at % len(STAGES) == 0:
                number = next(self._periods)
            self._auction(chance, write_script(chance, number, *STAGES[at % len(STAGES)]), fault)
            yield fault

    def outage(self, chance, periods):
        """Both sequencers die, and the gates of these many periods pass before either is back."""
        rig = self.rig
        scripts = [write_script(chance, next(self._periods), *STAGES[1]) for _ in range(periods)]
        self.scripts += scripts
        gate = datetime.now(UTC) + timedelta(seconds=OUTAGE_S + periods / 8)
        for name in rig.sequencers:
            rig.kill(name)
        for script in scripts:
            self._send(_listing(script, gate), f"open {script.terms.id}")
        for script in scripts:
            times_ms = self._send_orders(chance, script)
            script.on_time = [at for at, each in enumerate(times_ms) if each < to_ms(gate)]
        time.sleep(max(0, gate.timestamp() - time.time()) + 0.01)
        for script in scripts:
            self._send_late(script)
        for name in rig.sequencers:
            rig.start(name)
        for script in scripts:
            self.await_public(script.terms.id, "published")
        rig.await_ready(rig.sequencers)
        return scripts

    @contextmanager
    def fault(self, fault, auction=None):
        """Set a fault, and at the end wait until it has struck and been put right."""
        acts, healed = KINDS[fault.kind][0](self, auction), Future()

        def heal():
            try:
                healed.set_result(next(acts, None))
            except BaseException as error:
                healed.set_exception(error)

        def strike(line):
            time.sleep(fault.delay_ms / 1000)
            acts.send(line)
            self.rig.note({"event": "fault", "fault": str(fault), "source": "suite"})
            threading.Thread(target=heal, daemon=True).start()

        next(acts)
        names_it = auction and fault.step != "batch journalled"
        self.rig.upon({"event": fault.step} | ({"auction": auction} if names_it else {}), strike)
        yield
        self.rig.await_that(healed.done, f"{fault} to strike and pass")
        healed.result()

    def await_public(self, auction, state):
        """Wait as a participant would, on the public topics."""
        deadline = time.monotonic() + PATIENCE_S
        while (auction, state) not in self._seen:
            assert (auction, "failed") not in self._seen, f"{auction} failed"
            self.rig.check_patience(deadline, f"{auction} to be {state}")
            with self._reading:
                for record in self._public.poll(0.05):
                    data = decode(record.value).data
                    self._seen.add((data.auction, getattr(data, "state", "published")))

    def _auction(self, chance, script, fault):
        name, since = script.terms.id, len(self.rig.lines)
        self.scripts.append(script)
        # A run starts ahead of a gate that is near, and after one that closes unexpectedly.
        ahead = fault.step == "waiting for gate" or chance.random() < 0.5
        gate = datetime.now(UTC) + timedelta(hours=0 if ahead else 1)
        listing = _listing(script, gate, manual=True)
        if fault.step == "batch journalled":  # let it be a batch of orders
            self._send(listing, f"open {name}")
            self.await_public(name, "open")
        with self.fault(fault, name):
            self._send(listing, f"open {name}")
            script.on_time = list(range(len(self._send_orders(chance, script))))
            if fault.step == "waiting for gate":
                self.rig.await_line("fault", since)
            self._send(CloseGate(auction=name), f"close {name}")
            self._send_late(script)
            self.await_public(name, "published")

    def _send_orders(self, chance, script):
        """Returns when the log took each event. A nervous sender repeats some."""
        times_ms = []
        for at, (sender, event) in enumerate(script.events):
            copies = 2 if chance.random() < 0.2 else 1
            name = f"{script.terms.id} {at}"
            times_ms.append(min(self._send(event, name, sender) for _ in range(copies)))
        return times_ms

    def _send_late(self, script):
        self._send(script.late[1], f"{script.terms.id} late", script.late[0])

    def _send(self, data, name, sender=OPERATOR):
        """As a client should: the same event again until the log has acknowledged it."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            try:
                [record] = self.rig.log.append([message(data, sender, name)])
            except LogError as error:
                self.rig.check_patience(deadline, f"the log to take {name!r} ({error})")
            else:
                time.sleep(0.002)  # so that the next input is later by the log's clock too
                return record.time_ms


def _listing(script, gate, manual=False):
    return OpenAuction(terms=script.terms, periods=script.terms.periods, gate=gate, manual=manual)
