"""Run the simulator's seeds, one after another, until so many faults have struck."""

import argparse
import time
from collections import Counter
from itertools import count

from tests.faults.simulator.world import simulate


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults.simulator", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the first (default: 1)")
    parser.add_argument(
        "--faults", type=int, default=1, help="at least so many (default: one seed)"
    )
    arguments = parser.parse_args()
    struck, auctions = Counter(), 0
    for seed in count(arguments.seed):
        print(f"seed {seed:4}", end=" ", flush=True)
        report = simulate(seed)
        print(f"{report.faults.total():4} faults, log {report.sha256[:16]}")
        struck, auctions = struck + report.faults, auctions + report.auctions
        if struck.total() >= arguments.faults:
            break
    print(*(f"{number:6,} {kind}" for kind, number in struck.most_common()), sep="\n")
    print(
        f"Nothing lost, doubled or stuck in {struck.total():,} faults and {auctions:,} auctions,"
        f" after {time.process_time():.0f} s of processor time."
    )


if __name__ == "__main__":
    main()
