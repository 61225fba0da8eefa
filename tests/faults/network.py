"""A network namespace of the suite's own, in which nftables can cut a process off from Kafka.

The whole market runs on that namespace's loopback, so the machine's own network and firewall are
never touched. Each sequencer runs in a group of its own, by which its connections are marked.
"""

import ctypes
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

FIRST_GROUP = 61000
NEEDS = "run as root on Linux, after: apt-get install iproute2 nftables"
_CLONE_NEWNET = 0x40000000
_NAMESPACE = Path("/proc/thread-self/ns/net")


@cache
def is_possible():
    if sys.platform != "linux" or os.geteuid() or not all(map(shutil.which, ("ip", "nft"))):
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


class Network:
    def __init__(self):
        self._namespace = _NAMESPACE.stat().st_ino

    def watch(self, groups, ports):
        """Mark each group's connections to these ports, from their first packet on."""
        ports = ", ".join(map(str, ports))
        marks = "".join(f"meta skgid {g} tcp dport {{ {ports} }} ct mark set {g}\n" for g in groups)
        hook = "type filter hook {} priority 0;".format
        self._nft(
            f"table inet faults {{\nchain marks {{ {hook('output')}\n{marks}}}\n"
            f"chain cuts {{ {hook('input')} }}\n}}"
        )

    def cut(self, group, only_answers=False):
        """Drop its packets in silence, as a broken link does. No connection is reset."""
        way = "ct direction reply" if only_answers else ""
        self._nft(f"add rule inet faults cuts ct mark {group} {way} drop")

    def mend(self):
        self._nft("flush chain inet faults cuts")

    def _nft(self, script):
        assert _NAMESPACE.stat().st_ino == self._namespace, "this thread is outside the namespace"
        subprocess.run(["nft", "-f", "-"], input=script, text=True, check=True)


@contextmanager
def own_network():
    """Move this thread, with every thread and process that it starts, into a new namespace."""
    libc = ctypes.CDLL(None, use_errno=True)
    with _NAMESPACE.open() as outside:
        assert libc.unshare(_CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield Network()
        finally:
            assert libc.setns(outside.fileno(), _CLONE_NEWNET) == 0
