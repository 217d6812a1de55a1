"""The far end of `ProcessWorkers`: chunks of jobs come in on standard input, and their outcomes go out."""

import os
import pickle
import queue
import sys
import threading

from connectors.base.process_pool import attempt


def serve(niceness: int) -> None:
    os.nice(niceness)
    outcomes = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a job prints must not get among the outcomes
    chunks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(chunks,), daemon=True).start()
    while True:
        answer = pickle.dumps([attempt(job) for job in pickle.loads(chunks.get())], pickle.HIGHEST_PROTOCOL)
        try:
            pickle.dump(answer, outcomes)  # wrapped, so that one that cannot be loaded is still read whole
            outcomes.flush()
        except BrokenPipeError:
            os._exit(0)


def _listen(chunks: "queue.SimpleQueue[bytes]") -> None:
    """However the parent ends, its pipe closes, and this ends the worker even in the middle of a job."""
    pipe = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    try:
        while True:
            chunks.put(pickle.load(pipe))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)


if __name__ == "__main__":
    serve(int(sys.argv[1]))
