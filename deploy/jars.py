"""Apache Kafka's own jars, fetched once by Maven into the user's cache."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

KAFKA_VERSION = "4.1.2"
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"


class BrokerError(Exception):
    """The broker cannot be fetched or started. The message says what to do."""


def jar_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "gateclose" / f"kafka-{KAFKA_VERSION}"


def missing_tool() -> str | None:
    """Maven is needed only until the jars are in the cache."""
    tools = ("java",) if jar_folder().is_dir() else ("java", "mvn")
    return next((tool for tool in tools if not shutil.which(tool)), None)


def fetch_jars() -> Path:
    if tool := missing_tool():
        raise BrokerError(f"{tool} is missing: install Java 17 or later, and Maven")
    folder = jar_folder()
    if folder.is_dir():
        return folder
    print(f"Fetching Apache Kafka {KAFKA_VERSION} into {folder} ...", file=sys.stderr)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        fetched, pom = Path(scratch) / "jars", Path(__file__).with_name("pom.xml")
        options = [f"-Dkafka.version={KAFKA_VERSION}", f"-DoutputDirectory={fetched}"]
        done = subprocess.run(
            ["mvn", "-q", "-B", "-f", pom, *options, _COPY], capture_output=True, text=True
        )
        try:
            if done.returncode == 0:
                fetched.rename(folder)  # whole or not at all
        except OSError:
            pass  # another process has just put the same jars there
    if not folder.is_dir():
        raise BrokerError(f"Maven could not fetch Kafka:\n{done.stdout[-2000:]}{done.stderr}")
    return folder


if __name__ == "__main__":
    print(fetch_jars())
