"""Instances as processes of their own, which can be killed and frozen."""

import re
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

from tests.connectors.service.helpers import DEADLINE_SECONDS, wait_for

ROOT = Path(__file__).parents[3]


def as_flags(sets):
    return [part for each in sets for part in ("--set", each)]


def history_flags(history, folder):
    path = folder / "history.parquet"
    history.select("ts", "symbol", close="price").write_parquet(path)
    return ["--history", str(path)]


class Process:
    def __init__(self, log, arguments, module):
        self.log = log
        with log.open("wb") as output:
            command = [sys.executable, "-m", module, *arguments]
            self.popen = subprocess.Popen(command, stdout=output, stderr=output, cwd=ROOT)

    def said(self, pattern):
        """The first match in its log. It fails if the process has."""
        status, text = self.popen.poll(), self.log.read_text()
        assert not status, f"a worker ended with status {status}:\n{text[-3000:]}"
        return re.search(pattern, text)

    def wait_to_say(self, pattern):
        return wait_for(lambda: self.said(pattern), f"{pattern!r} in {self.log}")

    def get(self, path):
        address = self.wait_to_say(r"http://127\.0\.0\.1:\d+")[0]
        try:
            with urllib.request.urlopen(address + path, timeout=DEADLINE_SECONDS) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name):
        lines = self.get("/metrics")[1].splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def join(self, seconds=DEADLINE_SECONDS):
        assert self.popen.wait(seconds) == 0, self.log.read_text()[-3000:]

    def stop(self):
        self.wait_to_say("http://")  # by then it handles the signal itself
        self.popen.send_signal(signal.SIGTERM)
        self.join()


class Fleet:
    def __init__(self, desk, folder, *arguments, module="connectors.cli"):
        self._arguments = ["run", *as_flags(desk.sets), *arguments]
        if desk.history.height:
            self._arguments += history_flags(desk.history, folder)
        self._folder, self._module, self._started = folder, module, []

    @property
    def running(self):
        return [process for process in self._started if process.popen.poll() is None]

    def start(self, *arguments):
        log = self._folder / f"worker-{len(self._started)}.log"
        self._started.append(Process(log, [*self._arguments, *arguments], self._module))
        return self._started[-1]

    def check(self):
        for process in self._started:
            if process.popen.poll() != -signal.SIGKILL:
                process.said("")

    def close(self):
        for process in self._started:
            process.kill()
