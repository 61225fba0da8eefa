"""docker-compose.yml's own commands, environments and health checks, run as plain processes.

What Docker would supply is translated: a service's name becomes loopback, a port a free one, and
a volume a folder. The `postgres` image's start-up is done with the local PostgreSQL's programs.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import yaml

from deploy.cluster import LOOPBACK, free_ports
from deploy.passwords import add_passwords
from tests.support import ROOT, missing

COMPOSE = ROOT / "docker-compose.yml"
START_WAIT_S = 240


def interpolated(variables):
    def value(match):
        name, kind, rest = match.groups()
        if kind == "?" and not variables.get(name):
            raise KeyError(f"{name}: {rest}")
        return variables.get(name) or rest

    return yaml.safe_load(re.sub(r"\$\{(\w+):([?-])([^}]*)\}", value, COMPOSE.read_text()))


def postgres_programs():
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    if not found[0]:
        missing("PostgreSQL", "apt-get install postgresql")
    return Path(found[0]).resolve().parent


class Stack(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes = folder, {}
        add_passwords(folder / ".env")
        self.passwords = dict(line.split("=") for line in (folder / ".env").read_text().split())
        self.services = interpolated(self.passwords | {"PUBLIC_HOST": LOOPBACK})["services"]
        first = free_ports(7)
        self.ports = dict(
            zip((9092, 9093, 9094, 5432, 4200, 8000, 8001), range(first, first + 7), strict=True)
        )
        self._programs = postgres_programs()

    def up(self):
        """Start each service once those that it depends on are healthy."""
        healthy, deadline = set(), time.monotonic() + START_WAIT_S
        while waiting := self.services.keys() - healthy:
            for name in waiting:
                if name not in self.processes:
                    if healthy >= self.services[name].get("depends_on", {}).keys():
                        self._start(name)
                    continue
                assert self.processes[name].poll() is None, self.output(name)
                assert time.monotonic() < deadline, f"{name} is unhealthy: {self.output(name)}"
                if self.is_healthy(name):
                    healthy.add(name)
            time.sleep(1)

    def is_healthy(self, name):
        return self.exec(name, *self.services[name]["healthcheck"]["test"][1:]).returncode == 0

    def exec(self, name, *words):
        """As `docker compose exec`."""
        return subprocess.run(**self._call(name, words), capture_output=True, text=True)

    def output(self, name):
        return (self.folder / f"{name}.log").read_text()

    def local(self, name, text):
        """One word or value of a service, as it reads on this machine."""
        ports = dict(self.ports)
        for mapping in self.services[name].get("ports", ()):
            _, outside, inside = mapping.split(":")
            ports[int(inside)] = self.ports[int(outside)]
        text = re.sub(r"(?:^|(?<=:))\d{4}\b", lambda port: str(ports[int(port[0])]), text)
        text = re.sub(r"\b(kafka|postgres|prefect|localhost)(?=:\d+\b)", LOOPBACK, text)
        folders = {
            "/certificate": self.folder / "kafka" / "public",
            "/market": ROOT / "deploy" / "market",
            "/data": self.folder / name,
        }
        for inside, outside in folders.items():
            if text.startswith(inside):
                return f"{outside}{text.removeprefix(inside)}"
        return LOOPBACK if text in ("0.0.0.0", "kafka", "localhost") else text

    def _call(self, name, words):
        given = self.services[name]["environment"].items()
        inherited = {
            k: v for k, v in os.environ.items() if not k.startswith(("PREFECT", "GATECLOSE"))
        }
        path = os.pathsep.join(
            map(str, [Path(sys.executable).parent, self._programs, os.environ["PATH"]])
        )
        environment = inherited | {"PATH": path} | {k: self.local(name, v) for k, v in given}
        return {"args": [self.local(name, w) for w in words], "env": environment, "cwd": ROOT}

    def _start(self, name):
        service = self.services[name]
        call = (
            self._postgres()
            if "image" in service
            else self._call(name, shlex.split(service["command"]))
        )
        with (self.folder / f"{name}.log").open("wb") as output:
            self.processes[name] = subprocess.Popen(**call, stdout=output, stderr=output)
        self.callback(self.stop, name)

    def stop(self, name):
        process = self.processes[name]
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()

    def _postgres(self):
        given, home = self.services["postgres"]["environment"], self.folder / "postgres"
        home.mkdir()
        (home / "password").write_text(given["POSTGRES_PASSWORD"])
        owner = {"cwd": home}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            self.folder.chmod(0o711)
            shutil.chown(home, "nobody")
            owner["user"] = "nobody"
        user, server = given["POSTGRES_USER"], [self._programs / "postgres", "-D", "data"]
        create = [self._programs / "initdb", "--no-sync", "--auth=scram-sha-256", "-E", "UTF8"]
        quiet = {"check": True, "capture_output": True, "text": True, **owner}
        subprocess.run([*create, "-U", user, "--pwfile=password", "data"], **quiet)
        single = [server[0], "--single", *server[1:], "postgres"]
        subprocess.run(single, input=f"CREATE DATABASE {user}", **quiet)
        return {"args": [*server, "-h", LOOPBACK, "-p", str(self.ports[5432]), "-k", ""], **owner}
