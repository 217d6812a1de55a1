"""Runs jobs in other processes, so that a refit neither holds the interpreter lock nor ends the service."""

import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Self

from engine.base.jobs import Job, Result

# A round trip costs about as much as a quick fit, so jobs travel together.
_LARGEST_CHUNK = 64
_ATTEMPTS = 4
_MAX_BY_DEFAULT = 8  # a container may see all of its host's cores, and each process takes memory
# About what it takes to start a process and load its kernels.
OFFLINE_INLINE_SECONDS = 3.0

_Chunk = list[tuple[Job[Any], Future[Any]]]

log = logging.getLogger(__name__)


class WorkerDied(RuntimeError):
    """The error of a job whose refit worker died at every attempt to run it."""


class ProcessPool:
    """A pool of refit workers: processes that run jobs, each started when it has work.

    There are `count` of them, by default one for each core up to eight; 0 runs jobs inline. Jobs also run
    inline until they have taken `inline_seconds` in all, which spares a short offline run the start of a
    process. Close the pool, or use it in a `with` statement.
    """

    def __init__(self, count: int | None = None, inline_seconds: float = 0.0, niceness: int = 0) -> None:
        self._niceness = niceness
        self._count = min(_cores(), _MAX_BY_DEFAULT) if count is None else count
        self._inline_seconds = inline_seconds if self._count else float("inf")
        self._chunks: queue.SimpleQueue[_Chunk | None] = queue.SimpleQueue()
        self._supervisors: list[_WorkerSupervisor] = []

    @property
    def deaths(self) -> int:
        """How many processes have died and been replaced."""
        return sum(supervisor.deaths for supervisor in self._supervisors)

    @property
    def pids(self) -> list[int]:
        return [process.pid for supervisor in self._supervisors if (process := supervisor.process)]

    def submit(self, jobs: Sequence[Job[Result]]) -> list[Future[Result]]:
        """Start the jobs, and return a future for each, in the same order."""
        work: _Chunk = [(job, Future()) for job in jobs]
        done = 0
        while done < len(work) and self._inline_seconds > 0:
            start = time.perf_counter()
            _settle(work[done][1], attempt(work[done][0]))
            self._inline_seconds -= time.perf_counter() - start
            done += 1
        if done < len(work):
            self._send(work[done:])
        return [future for _, future in work]

    def _send(self, work: _Chunk) -> None:
        # Two chunks a process, so that one that finishes early can take more.
        size = min(_LARGEST_CHUNK, -(-len(work) // (2 * self._count)))
        for start in range(0, len(work), size):
            self._chunks.put(work[start : start + size])
        while len(self._supervisors) < min(self._count, len(work)):
            self._supervisors.append(_WorkerSupervisor(self._chunks, self._niceness))

    def close(self) -> None:
        """End the processes at once, and cancel the jobs that have not finished."""
        for supervisor in self._supervisors:
            supervisor.stop()
            self._chunks.put(None)
        for supervisor in self._supervisors:
            supervisor.join()
        self._supervisors = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _WorkerSupervisor(threading.Thread):
    """A thread that keeps one refit worker supplied with chunks, and replaces it when it dies."""

    def __init__(self, chunks: "queue.SimpleQueue[_Chunk | None]", niceness: int) -> None:
        super().__init__(name="refit-worker", daemon=True)
        self.process: subprocess.Popen[bytes] | None = None
        self.deaths = 0
        self._chunks, self._niceness = chunks, niceness
        self._closing = False
        self._starting = threading.Lock()
        self.start()

    def stop(self) -> None:
        with self._starting:
            self._closing = True
            if process := self.process:
                process.kill()

    def run(self) -> None:
        while (chunk := self._chunks.get()) is not None:
            self._serve([pair for pair in chunk if not pair[1].cancelled()], _ATTEMPTS)
        self._reap()

    def _serve(self, chunk: _Chunk, attempts: int) -> None:
        try:
            outcomes = self._exchange(pickle.dumps([job for job, _ in chunk], pickle.HIGHEST_PROTOCOL))
        except (OSError, EOFError, pickle.UnpicklingError):
            self._recover(chunk, attempts - 1)
            return
        except Exception as error:  # a job that cannot be pickled must not leave its caller waiting
            outcomes = [(None, error)] * len(chunk)
        for (_, future), outcome in zip(chunk, outcomes, strict=True):
            _settle(future, outcome)

    def _recover(self, chunk: _Chunk, attempts: int) -> None:
        status = self._reap()
        if self._closing:
            for _, future in chunk:
                future.cancel()
            return
        self.deaths += 1
        log.warning("a refit worker died with status %s: starting another", status)
        for job, future in chunk:  # one at a time, so that a fatal job fails alone
            if attempts:
                self._serve([(job, future)], attempts)
            else:
                _settle(
                    future,
                    (None, WorkerDied(f"{type(job).__name__} ended {_ATTEMPTS} refit workers in a row")),
                )

    def _exchange(self, jobs: bytes) -> list[tuple[Any, Exception | None]]:
        with self._starting:
            if self._closing:
                raise EOFError
            process = self.process = self.process or _start_process(self._niceness)
        assert process.stdin and process.stdout
        pickle.dump(jobs, process.stdin)
        process.stdin.flush()
        return list(pickle.loads(pickle.load(process.stdout)))

    def _reap(self) -> int | None:
        process, self.process = self.process, None
        if process is None:
            return None
        process.kill()
        process.communicate()
        return process.returncode


def attempt(job: Job[Result]) -> tuple[Result | None, Exception | None]:
    """Run a job, and return `(result, None)` or `(None, error)`."""
    try:
        return job.run(), None
    except Exception as error:
        return None, error


def _settle(future: Future[Any], outcome: tuple[Any, Exception | None]) -> None:
    result, error = outcome
    if not future.set_running_or_notify_cancel():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)


def _start_process(niceness: int) -> "subprocess.Popen[bytes]":
    # Not multiprocessing: a fork is unsafe beside polars' threads, and a spawn reruns the caller's script.
    pools = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "NUMBA_NUM_THREADS")
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "connectors.base.pool_child", str(niceness)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | dict.fromkeys(pools, "1") | {"PYTHONPATH": os.pathsep.join(sys.path)},
        # Ctrl-C is for the parent, which decides when its refit workers stop. A process group, not a
        # session: Linux may share the cores equally among sessions, and niceness would then have no effect.
        process_group=0,
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
