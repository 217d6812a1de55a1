import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from connectors.base.process_pool import ProcessPool, WorkerDied
from tests.connectors.jobs import Die, Fail, Hang, Pid, Square


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(state.strip()) and not state.strip().startswith("Z")


def test_results_keep_their_order_and_come_from_other_processes():
    with ProcessPool(2) as workers:
        assert workers.submit([]) == [] and workers.pids == []
        futures = workers.submit([Square(n) for n in range(500)])
        assert [future.result(30) for future in futures] == [n * n for n in range(500)]
        assert workers.submit([Pid()])[0].result(30) in workers.pids


def test_short_work_starts_no_process():
    with ProcessPool(2, inline_seconds=60) as workers:
        assert workers.submit([Pid()])[0].result(0) == os.getpid()
    with ProcessPool(2, inline_seconds=1e-9) as workers:
        first, second = workers.submit([Pid(), Pid()])
        assert first.result(0) == os.getpid() != second.result(30)


@pytest.mark.parametrize("count", [0, 1])
def test_an_error_belongs_to_its_job_alone(count):
    with ProcessPool(count) as workers:
        failed, *others = workers.submit([Fail(), Square(3), Square(4), Square(5)])
        assert isinstance(failed.exception(30), ArithmeticError)
        assert [future.result(30) for future in others] == [9, 16, 25]


def test_a_dead_worker_is_replaced_and_its_jobs_run_again(tmp_path):
    with ProcessPool(1) as workers:
        futures = workers.submit([Square(2), Die(tmp_path / "died"), Square(3), Square(4)])
        assert [future.result(30) for future in futures] == [4, "survived", 9, 16]
        assert workers.deaths == 1


def test_a_job_that_always_kills_its_worker_fails_alone():
    with ProcessPool(1) as workers:
        fatal, *others = workers.submit([Die(), Square(3), Square(4), Square(5)])
        assert isinstance(fatal.exception(60), WorkerDied)
        assert [future.result(30) for future in others] == [9, 16, 25]


def test_closing_ends_running_and_waiting_jobs(tmp_path):
    with ProcessPool(1) as workers:
        futures = workers.submit([Hang(tmp_path / "busy"), Square(2)])
        wait_until((tmp_path / "busy").exists)
        (pid,) = workers.pids
    assert all(future.cancelled() for future in futures)
    assert not is_running(pid)


def test_a_busy_worker_ends_when_its_parent_is_killed(tmp_path):
    script = f"""
import pathlib
from connectors.base.process_pool import ProcessPool
from tests.connectors.jobs import Hang, Pid
workers = ProcessPool(1)
print(workers.submit([Pid()])[0].result(), flush=True)
workers.submit([Hang(pathlib.Path({str(tmp_path / "busy")!r}))])[0].result()
"""
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", script], cwd=root, stdout=subprocess.PIPE) as parent:
        pid = int(parent.stdout.readline())
        wait_until((tmp_path / "busy").exists)
        assert is_running(pid)
        parent.kill()
    wait_until(lambda: not is_running(pid))
