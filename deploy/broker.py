"""Run Apache Kafka on this machine, without Docker: `python -m deploy.broker`.

It needs Java 17 and, the first time, Maven. It runs until it is interrupted and keeps its data.
"""

import argparse
import os
import re
import secrets
import shlex
import signal
import sys
import time
from pathlib import Path

from deploy.cluster import LOOPBACK, Cluster, write_private
from deploy.jars import KAFKA_VERSION, BrokerError

# The password goes into Java properties and JAAS text, which have no common way to quote.
_PASSWORD = re.compile(r"[A-Za-z0-9._~+/-]{16,}")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m deploy.broker", description=__doc__)
    add = parser.add_argument
    add("--dir", type=Path, default=Path(".gateclose/kafka"), help="data (default: %(default)s)")
    add("--port", type=int, default=9092, help="the first of three ports for each node")
    add("--nodes", type=int, choices=(1, 3), default=1)
    add("--secure", action="store_true", help="demand TLS and SCRAM, and enforce ACLs")
    add("--fsync", action="store_true", help="sync every write, to survive a power cut")
    add("--bind", default=LOOPBACK, metavar="ADDRESS", help="beyond loopback it needs --secure")
    add("--public-host", default=LOOPBACK, metavar="HOST", help="as participants reach it")
    add("--internal-host", default=LOOPBACK, metavar="HOST", help="as the market reaches PORT+1")
    arguments = parser.parse_args()
    if arguments.bind != LOOPBACK and not arguments.secure:
        parser.error("--bind beyond loopback needs --secure")
    return arguments


def operator_password(folder: Path) -> str:
    """The one that the data was made with; for new data, the environment's or a random one."""
    kept, given = folder / "operator-password", os.environ.get("GATECLOSE_KAFKA_PASSWORD")
    if kept.exists():
        if given and given != kept.read_text():
            raise BrokerError(f"GATECLOSE_KAFKA_PASSWORD is not the one in {kept}")
        return kept.read_text()
    if (folder / "cluster-id").exists():
        raise BrokerError(f"{folder} was made without --secure: choose another --dir")
    password = given or secrets.token_hex(24)
    if not _PASSWORD.fullmatch(password):
        raise BrokerError("GATECLOSE_KAFKA_PASSWORD: use at least 16 of A-Z a-z 0-9 . _ ~ + / -")
    write_private(kept, password)
    return password


def serve(arguments: argparse.Namespace) -> None:
    folder = arguments.dir.absolute()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not arguments.secure and (folder / "operator-password").exists():
        raise BrokerError(f"{folder} was made with --secure, and does not open without it")
    cluster = Cluster(
        folder,
        nodes=arguments.nodes,
        port=arguments.port,
        password=operator_password(folder) if arguments.secure else None,
        bind=arguments.bind,
        public_host=arguments.public_host,
        internal_host=arguments.internal_host,
        fsync=arguments.fsync,
    )
    variables = cluster.environment().items()
    exports = "".join(f"export {name}={shlex.quote(value)}\n" for name, value in variables)
    write_private(folder / "operator.env", exports)
    try:
        cluster.start()
        print(f"Kafka {KAFKA_VERSION} is serving at {cluster.servers}. To use it:")
        print(f"  . {shlex.quote(str(folder / 'operator.env'))}", flush=True)
        while any(cluster.is_running(node) for node in range(cluster.nodes)):
            time.sleep(1)
        raise BrokerError(f"Kafka has stopped. {cluster.last_words(0)}")
    finally:
        cluster.stop(grace_s=8)


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        serve(parse_arguments())
    except (BrokerError, OSError) as error:
        print(f"broker: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        pass
    return 0


if __name__ == "__main__":
    sys.exit(main())
