"""A real Prefect server that can be killed and be back in a moment.

Most of a server's start goes on imports. So one process does them, and forks each server.
"""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from deploy.cluster import free_ports
from flows.orchestration import server as prefect_server
from flows.orchestration.children import collect_seldom
from flows.orchestration.server import HOST
from flows.orchestration.server_main import prepare_app
from tests.support import ROOT


class Server:
    def __init__(self, parent, api_url):
        self._parent, self.api_url = parent, api_url

    def start(self):
        print(file=self._parent.stdin, flush=True)
        self._pid = int(self._parent.stdout.readline())

    def is_up(self):
        return prefect_server._answers(self.api_url)

    def kill(self):
        os.kill(self._pid, signal.SIGKILL)


@contextmanager
def killable_prefect(home):
    home.mkdir(parents=True, exist_ok=True)
    port = free_ports(1)
    api_url = f"http://{HOST}:{port}/api"
    unused = ("PREFECT_SERVER_UI_ENABLED", "PREFECT_API_BLOCKS_REGISTER_ON_START")
    settings = prefect_server.server_environment(home, api_url) | dict.fromkeys(unused, "false")
    with (
        (home / "server.log").open("ab") as errors,
        subprocess.Popen(
            [sys.executable, "-m", __name__, str(home), str(port)],
            cwd=ROOT,
            env=settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as parent,
    ):
        yield Server(parent, api_url)


def _fork_a_server_for_each_line(home, port):
    collect_seldom()
    app, pid = prepare_app(home), None
    while sys.stdin.readline():
        if pid:
            os.waitpid(pid, 0)
        if not (pid := os.fork()):
            os.dup2(2, 1)
            uvicorn.run(app, host=HOST, port=port, log_level="warning")
            os._exit(0)
        print(pid, flush=True)
    if pid:
        os.kill(pid, signal.SIGKILL)
    os._exit(0)


if __name__ == "__main__":
    _fork_a_server_for_each_line(Path(sys.argv[1]), int(sys.argv[2]))
