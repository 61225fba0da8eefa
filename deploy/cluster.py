"""A real Apache Kafka cluster in KRaft mode, as child processes on one machine."""

import os
import random
import secrets
import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from deploy.jars import BrokerError, fetch_jars

LOOPBACK = "127.0.0.1"
OPERATOR = "operator"
START_WAIT_S = 180
# Each node listens on three ports in a row.
LISTENERS = ("PUBLIC", "INTERNAL", "CONTROLLER")

# A small heap and only the quick compiler: such a broker starts in half the time.
QUICK_JVM = "-Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData"
_LOGGING = "-Dorg.slf4j.simpleLogger."
_STARTED = b"Kafka Server started"
_SECURITY = "org.apache.kafka.common.security"


def free_ports(count: int) -> int:
    """The first of a run of free ports, below those that outgoing connections are given."""
    while True:
        first = random.SystemRandom().randrange(10_000, 32_000)
        with suppress(OSError):
            for port in range(first, first + count):
                socket.create_server((LOOPBACK, port)).close()
            return first


@dataclass
class Cluster:
    """With a `password` it demands TLS and SCRAM, and allows only what an ACL allows."""

    folder: Path
    nodes: int = 1
    port: int = field(default_factory=lambda: free_ports(3 * len(LISTENERS)))
    password: str | None = field(default=None, repr=False)
    bind: str = LOOPBACK
    public_host: str = LOOPBACK
    internal_host: str = LOOPBACK
    fsync: bool = False
    processes: dict[int, subprocess.Popen[bytes]] = field(default_factory=dict, init=False)
    _log_starts: dict[int, int] = field(default_factory=dict, init=False)

    @property
    def servers(self) -> str:
        ports = (self._port(node, "PUBLIC") for node in range(self.nodes))
        return ",".join(f"{self.public_host}:{port}" for port in ports)

    @property
    def certificate(self) -> Path:
        return self.folder / "public" / "ca.pem"

    def environment(self) -> dict[str, str]:
        """The variables with which `gateclose` reaches this cluster as its operator."""
        if self.password is None:
            return {"GATECLOSE_KAFKA": self.servers}
        return {
            "GATECLOSE_KAFKA": self.servers,
            "GATECLOSE_KAFKA_CA_FILE": str(self.certificate),
            "GATECLOSE_KAFKA_USERNAME": OPERATOR,
            "GATECLOSE_KAFKA_PASSWORD": self.password,
        }

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Start every node that is not running, with its data, and wait until all serve."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self.password is not None and not self.certificate.exists():
            self._make_certificate()
        stopped = [node for node in range(self.nodes) if not self.is_running(node)]
        for node in stopped:
            settings = "".join(f"{key}={value}\n" for key, value in self._settings(node).items())
            write_private(self._file(node, ".properties"), settings)
            if not (self._file(node) / "meta.properties").exists():
                self._format(node)
        for node in stopped:
            # Appended to, since the end of the last run says why it crashed.
            with self._file(node, ".log").open("ab") as output:
                self._log_starts[node] = output.tell()
                command = _java("kafka.Kafka", str(self._file(node, ".properties")))
                self.processes[node] = subprocess.Popen(
                    command, stdout=output, stderr=output, start_new_session=True
                )
        for node in stopped:
            self._await_start(node)

    def is_running(self, node: int) -> bool:
        return node in self.processes and self.processes[node].poll() is None

    def last_words(self, node: int) -> str:
        tail = self._output(node)[-3000:].decode(errors="replace")
        return f"From {self._file(node, '.log')}:\n{tail}"

    def kill(self, node: int) -> None:
        self.processes[node].kill()
        self.processes[node].wait()

    def stop(self, grace_s: float = 0) -> None:
        """Kafka survives being killed; a grace period only spares it checking its logs later."""
        deadline = time.monotonic() + grace_s
        for process in self.processes.values():
            process.terminate()
        for node, process in self.processes.items():
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0, deadline - time.monotonic()))
            self.kill(node)

    def _file(self, node: int, suffix: str = "") -> Path:
        return self.folder.absolute() / f"node-{node}{suffix}"

    def _port(self, node: int, listener: str) -> int:
        return self.port + node * len(LISTENERS) + LISTENERS.index(listener)

    def _settings(self, node: int) -> dict[str, object]:
        public, internal, controller = (self._port(node, name) for name in LISTENERS)
        voters = (f"{at}@{LOOPBACK}:{self._port(at, 'CONTROLLER')}" for at in range(self.nodes))
        majority = self.nodes // 2 + 1
        settings: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": node,
            "log.dirs": self._file(node).as_posix(),
            "controller.quorum.voters": ",".join(voters),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "INTERNAL",
            "listeners": f"PUBLIC://{self.bind}:{public},INTERNAL://{self.bind}:{internal},"
            f"CONTROLLER://{LOOPBACK}:{controller}",
            "advertised.listeners": f"PUBLIC://{self.public_host}:{public},"
            f"INTERNAL://{self.internal_host}:{internal}",
            "listener.security.protocol.map": ",".join(f"{name}:PLAINTEXT" for name in LISTENERS),
            "auto.create.topics.enable": "false",
            "default.replication.factor": self.nodes,
            "min.insync.replicas": majority,
            "offsets.topic.replication.factor": self.nodes,
            "offsets.topic.num.partitions": self.nodes,
            "transaction.state.log.replication.factor": self.nodes,
            "transaction.state.log.min.isr": majority,
            "transaction.state.log.num.partitions": self.nodes,
            # A dead node or a dead writer holds up a gate until Kafka notices: notice sooner.
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 8 * 2**20,
        }
        if self.fsync:
            settings["log.flush.interval.messages"] = 1
        return settings if self.password is None else settings | self._security()

    def _security(self) -> dict[str, object]:
        login = f'required username="{OPERATOR}" password="{self.password}"'
        scram = f"{_SECURITY}.scram.ScramLoginModule {login};"
        plain = f'{_SECURITY}.plain.PlainLoginModule {login} user_{OPERATOR}="{self.password}";'
        store = self.folder.absolute() / "broker.p12"
        return {
            # SCRAM's users live in the controller, so its own loopback listener cannot use them.
            "listener.security.protocol.map": "PUBLIC:SASL_SSL,INTERNAL:SASL_SSL,"
            "CONTROLLER:SASL_PLAINTEXT",
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "sasl.mechanism.inter.broker.protocol": "SCRAM-SHA-512",
            "sasl.mechanism.controller.protocol": "PLAIN",
            "listener.name.public.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.internal.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.controller.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.controller.plain.sasl.jaas.config": plain,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "false",
            "super.users": f"User:{OPERATOR}",
            # So that a replaced password also ends the sessions opened with the old one.
            "listener.name.public.scram-sha-512.connections.max.reauth.ms": 3_600_000,
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": store.as_posix(),
            "ssl.keystore.password": self.password,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate.absolute().as_posix(),
        }

    def _format(self, node: int) -> None:
        identity = self.folder / "cluster-id"
        if not identity.exists():
            identity.write_text("g" + secrets.token_urlsafe(16)[1:])  # '-' would read as an option
        words = ["kafka.tools.StorageTool", "format", "--cluster-id", identity.read_text()]
        words += ["--config", self._file(node, ".properties").as_posix()]
        if self.password is not None:
            words += ["--add-scram", f"SCRAM-SHA-512=[name={OPERATOR},password={self.password}]"]
        # In a file, since anyone on the machine can read a command line.
        arguments = self._file(node, ".arguments")
        write_private(arguments, "\n".join(f'"{word}"' for word in words))
        try:
            _run(_java(f"@{arguments}"))
        finally:
            arguments.unlink()

    def _make_certificate(self) -> None:
        store = self.folder / "broker.p12"
        store.unlink(missing_ok=True)
        self.certificate.parent.mkdir(exist_ok=True)
        hosts = {"localhost", LOOPBACK, self.public_host, self.internal_host}
        names = ",".join(f"{'ip' if _is_address(host) else 'dns'}:{host}" for host in hosts)
        keytool = ["keytool", "-alias", "broker", "-keystore", str(store), "-storepass:env", "WORD"]
        key = [
            "-keyalg",
            "EC",
            "-validity",
            "825",
            "-dname",
            "CN=gateclose",
            "-ext",
            f"san={names}",
        ]
        environment = os.environ | {"WORD": str(self.password)}
        _run([*keytool, "-genkeypair", *key], environment)
        _run([*keytool, "-exportcert", "-rfc", "-file", str(self.certificate)], environment)

    def _await_start(self, node: int) -> None:
        deadline = time.monotonic() + START_WAIT_S
        while _STARTED not in self._output(node):
            if not self.is_running(node) or time.monotonic() > deadline:
                raise BrokerError(f"Kafka node {node} did not start. {self.last_words(node)}")
            time.sleep(0.1)

    def _output(self, node: int) -> bytes:
        """What a node has logged since its latest start."""
        with self._file(node, ".log").open("rb") as log:
            log.seek(self._log_starts[node])
            return log.read()


def write_private(path: Path, text: str) -> None:
    path.touch(mode=0o600)
    path.write_text(text)


def _is_address(host: str) -> bool:
    return host.replace(".", "").isdigit()


def _java(*words: str) -> list[str]:
    logging = ("defaultLogLevel=warn", "log.kafka.server.KafkaRaftServer=info", "showDateTime=true")
    return [
        "java",
        *os.environ.get("KAFKA_JVM_OPTIONS", QUICK_JVM).split(),
        *(_LOGGING + option for option in logging),
        *("-cp", str(fetch_jars() / "*")),
        *words,
    ]


def _run(command: list[str], environment: dict[str, str] | None = None) -> None:
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise BrokerError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
