"""Apache Kafka on loopback, from its Maven artifact: `python deploy/local_kafka.py up|down`.

It needs Java 17 and Maven, and only Python's standard library. It is for trying things out and for
tests: one broker, a small heap, and no care for the data, which `down` deletes.
"""

import argparse
import base64
import contextlib
import fcntl
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

VERSION = "4.1.1"
HOST = "127.0.0.1"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "riskfeed" / f"kafka-{VERSION}"
START_SECONDS = 120

POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>riskfeed</groupId><artifactId>local-kafka</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""

PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.backoff.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    "log.index.size.max.bytes": 1 << 20,
    # After a crash, the broker may register again as soon as its old session has run out.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 3000,
    "controlled.shutdown.enable": "false",
}


class NotStarted(Exception):
    """The error for a broker that could not be started. Its message is one line that says why."""


def missing_tools() -> list[str]:
    return [tool for tool in ("java", "mvn") if not shutil.which(tool)]


def class_path() -> str:
    """Return the class path of Kafka's jars, which Maven fetches the first time."""
    if missing := missing_tools():
        raise NotStarted(
            f"a local Kafka needs Java 17 and Maven, and {' and '.join(missing)} cannot be found"
        )
    CACHE.mkdir(parents=True, exist_ok=True)
    listing = CACHE / "classpath.txt"
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not listing.exists() or not all(map(os.path.isfile, listing.read_text().split(os.pathsep))):
            print(f"Fetching Apache Kafka {VERSION} with Maven", file=sys.stderr)
            (CACHE / "pom.xml").write_text(POM)
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"
            _run(["mvn", "-B", "-q", goal, f"-Dmdep.outputFile={listing}"], CACHE, "maven.log")
        return listing.read_text()


def free_port() -> int:
    """Return a free port below the range of outgoing connections, so that it stays free through a restart."""
    while True:
        port = 15_000 + uuid.uuid4().int % 15_000
        if _is_free(port):
            return port


@dataclass
class LocalKafka:
    """One Apache Kafka broker on loopback, with its data in `folder`.

    `ports` has a listener for each security protocol; those beyond PLAINTEXT need `properties`.
    """

    folder: Path
    ports: Mapping[str, int] = field(default_factory=lambda: {"PLAINTEXT": free_port()})
    properties: Mapping[str, object] = field(default_factory=dict)
    scram_users: Mapping[str, str] = field(default_factory=dict)  # name -> password
    heap: str = "512m"
    quick_start: bool = True  # no optimising compiler: it starts sooner, and runs slower
    _controller_port: int = field(default_factory=free_port, init=False)
    _process: subprocess.Popen[bytes] | None = field(default=None, init=False)

    def address(self, protocol: str = "PLAINTEXT") -> str:
        return f"{HOST}:{self.ports[protocol]}"

    def start(self, detached: bool = False) -> None:
        """Start the broker, and wait until it answers. After `stop`, it keeps its ports and its data."""
        if taken := [port for port in self.ports.values() if not _is_free(port)]:
            raise NotStarted(f"something else is listening on {HOST}:{taken[0]}")
        self.folder.mkdir(parents=True, exist_ok=True)
        settings = self.folder / "server.properties"
        settings.write_text("".join(f"{name}={value}\n" for name, value in self._settings().items()))
        if not (self.folder / "data" / "meta.properties").exists():
            self._format(settings)
        with (self.folder / "kafka.log").open("ab") as log:
            self._process = subprocess.Popen(
                [*self._java(), "kafka.Kafka", str(settings)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=detached,
            )
        (self.folder / "pid").write_text(str(self._process.pid))
        deadline = time.monotonic() + START_SECONDS
        while not answers(self.ports["PLAINTEXT"]):
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop(kill=True)
                raise NotStarted(f"Kafka did not start: see {self.folder / 'kafka.log'}")
            time.sleep(0.1)

    def stop(self, kill: bool = False) -> None:
        """Shut the broker down, or with `kill` crash it."""
        if self._process is not None:
            self._process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(30)
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self, kill: bool = False) -> None:
        self.stop(kill)
        self.start()

    def __enter__(self) -> "LocalKafka":
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.stop(kill=True)

    def _settings(self) -> dict[str, object]:
        listeners = ",".join(f"{protocol}://{self.address(protocol)}" for protocol in self.ports)
        protocols = ",".join(f"{protocol}:{protocol}" for protocol in self.ports)
        return {
            **PROPERTIES,
            "log.dirs": (self.folder / "data").resolve(),
            "listeners": f"{listeners},CONTROLLER://{HOST}:{self._controller_port}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            "controller.quorum.voters": f"1@{HOST}:{self._controller_port}",
            **self.properties,
        }

    def _java(self) -> list[str]:
        tuning = ["-XX:+UseSerialGC", *(["-XX:TieredStopAtLevel=1"] if self.quick_start else [])]
        logging = [
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            "-Dorg.slf4j.simpleLogger.showDateTime=true",
        ]
        return ["java", f"-Xmx{self.heap}", *tuning, *logging, "-cp", class_path()]

    def _format(self, settings: Path) -> None:
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        command = [
            "kafka.tools.StorageTool",
            "format",
            f"--cluster-id={cluster}",
            f"--config={settings.resolve()}",
        ]
        for name, password in self.scram_users.items():
            command += [
                f"--add-scram=SCRAM-SHA-{bits}=[name={name},password={password}]" for bits in (256, 512)
            ]
        _run([*self._java(), *command], self.folder, "format.log")


def answers(port: int) -> bool:
    """Whether a broker there replies to an ApiVersions request, which it does only once it is ready."""
    api_versions = struct.pack(">ihhih", 10, 18, 0, 1, 0)  # size, key, version, correlation id, no client id
    try:
        with socket.create_connection((HOST, port), timeout=1) as connection:
            connection.sendall(api_versions)
            return bool(connection.recv(4))
    except OSError:
        return False


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError:
            return False
    return True


def _run(command: list[str], folder: Path, log_name: str) -> None:
    with (folder / log_name).open("wb") as log:
        if subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log).returncode:
            raise NotStarted(f"{command[0]} failed: see {folder / log_name}")


def _running(folder: Path) -> int | None:
    """Return the pid that `up` left in the folder, if that process is still this folder's broker."""
    try:
        pid = int((folder / "pid").read_text())
    except (OSError, ValueError):
        return None
    command = subprocess.run(
        ["ps", "-ww", "-o", "args=", "-p", str(pid)], capture_output=True, text=True
    ).stdout
    return pid if str(folder / "server.properties") in command else None


def up(folder: Path, port: int) -> None:
    if not _running(folder):
        LocalKafka(folder, {"PLAINTEXT": port}, heap="1g", quick_start=False).start(detached=True)
    elif not answers(port):
        raise NotStarted(f"the Kafka in {folder} is running, but does not answer on {HOST}:{port}")
    print(f"Apache Kafka {VERSION} is listening on {HOST}:{port}")


def down(folder: Path) -> None:
    if pid := _running(folder):
        os.kill(pid, signal.SIGKILL)  # its data is about to go, so there is nothing to shut down with care
        while _running(folder):
            time.sleep(0.1)
    if (folder / "server.properties").exists():
        shutil.rmtree(folder / "data", ignore_errors=True)
    print("Kafka is stopped" if pid else "Kafka was not running")


def main() -> None:
    parser = argparse.ArgumentParser(description="Start or stop Apache Kafka on loopback.")
    parser.add_argument("action", choices=["up", "down"])
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[1] / "build" / "kafka")
    given = parser.parse_args()
    try:
        up(given.folder.resolve(), given.port) if given.action == "up" else down(given.folder.resolve())
    except NotStarted as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
