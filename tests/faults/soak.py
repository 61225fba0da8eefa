"""Every kind of fault at every step, on SQLite and on one and three brokers: `make soak-real`."""

import argparse
import random
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.faults.faults import KINDS, PARTITIONS, draw
from tests.faults.network import NEEDS, is_possible
from tests.faults.trial import live_market
from tests.faults.verdict import judge

_ANY_LOG = ["sequencer killed", "run killed", "run killed", "run killed"]
# By the number of brokers. A kind that is listed again is drawn again, with other delays.
PLANS = {
    0: [*_ANY_LOG, "sequencer frozen", "worker killed", "Prefect killed", "disk full"],
    1: [*_ANY_LOG, "sequencer frozen", "worker killed", "Prefect killed", "broker killed"],
    3: [*_ANY_LOG, "broker killed"],
}


def soak(seed, brokers, only):
    chance = random.Random(f"{seed} {brokers}")
    kinds = [*PLANS[brokers], *(PARTITIONS if brokers == 1 and is_possible() else ())]
    if brokers == 1 and not is_possible():
        print(f"Network partitions are left out. For them, {NEEDS}")
    faults = [draw(chance, kind, step) for kind in kinds for step in KINDS[kind][1]]
    chance.shuffle(faults)
    faults = [fault for fault in faults if only in str(fault)]
    folder = Path(tempfile.mkdtemp(prefix="gateclose-soak-"))
    print(f"{brokers or 'No'} brokers, seed {seed}. Logs stay in {folder} if it fails.", flush=True)
    with live_market(folder, brokers) as trial:
        started = time.monotonic()
        for number, fault in enumerate(trial.periods_with(chance, faults), 1):
            took_s, started = time.monotonic() - started, time.monotonic()
            print(f"  {number:3}/{len(faults)} {took_s:5.1f} s  {fault}", flush=True)
        trial.outage(chance, periods=3)
        judge(trial)
    shutil.rmtree(folder)
    print("  Nothing lost, nothing twice.", flush=True)
    return Counter(fault.kind for fault in faults) + Counter(["gates missed"])


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults.soak", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--brokers", type=int, nargs="+", choices=PLANS, default=list(PLANS))
    parser.add_argument("--only", default="", metavar="TEXT", help="faults whose line has this")
    arguments = parser.parse_args()
    struck = sum((soak(arguments.seed, n, arguments.only) for n in arguments.brokers), Counter())
    print(f"Survived {struck.total()} faults:", ", ".join(f"{n} {k}" for k, n in struck.items()))


if __name__ == "__main__":
    main()
