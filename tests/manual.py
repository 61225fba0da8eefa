"""Following a page of the manual as a reader does: its own commands, in a shell."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.flows.commands import eventually
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands_on(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [line.partition("#")[0].strip() for line in lines]


class Reader:
    """Works in a scratch folder that stands for the top of the repository, already set up."""

    def __init__(self, folder, prefect_url=None):
        self.folder, self.ran = folder, []
        for name in ("Makefile", "examples"):
            (folder / name).symlink_to(ROOT / name)
        for name in ("pyproject.toml", "constraints.txt"):
            (folder / name).touch()
        (folder / ".venv").mkdir()
        (folder / ".venv" / "bin").symlink_to(Path(sys.executable).parent)
        (folder / ".venv" / ".has-base").touch()
        unset = ("PREFECT_API_URL", "MAKEFLAGS", "MAKELEVEL", "VENV")
        self._environment = {k: v for k, v in os.environ.items() if k not in unset}
        self._environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        self._environment |= {"PREFECT_API_URL": prefect_url} if prefect_url else {}

    def export(self, command):
        name, value = command.removeprefix("export ").split("=")
        self._environment[name] = value

    def run(self, command):
        self.ran.append(command)
        done = subprocess.run(command, capture_output=True, **self._options())
        assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
        return done.stdout

    @contextmanager
    def running(self, command, until):
        """Start a server on a free port, give its output so far, and end it with Ctrl-C."""
        self.ran.append(command)
        output = self.folder / "output"
        with output.open("w") as file:
            line = f"exec {command} --port 0"
            process = subprocess.Popen(line, stdout=file, stderr=file, **self._options())
        try:
            eventually(lambda: until in output.read_text() or process.poll() is not None)
            assert process.poll() is None, output.read_text()
            yield output.read_text()
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), "Traceback" in output.read_text()) == (0, False)
        finally:
            process.kill()

    def _options(self):
        return {"cwd": self.folder, "env": self._environment, "shell": True, "text": True}
