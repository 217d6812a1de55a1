"""A refit worker of `ProcessPool`: it reads jobs from standard input and writes their outcomes back."""

import os
import pickle
import queue
import sys
import threading

from connectors.base.process_pool import attempt


def serve(niceness: int) -> None:
    """Run chunks of jobs until the parent goes, and write each chunk's outcomes to standard output."""
    os.nice(niceness)
    outcomes = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a job prints must not get among the outcomes
    chunks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(chunks,), daemon=True).start()
    while True:
        answer = pickle.dumps([attempt(job) for job in pickle.loads(chunks.get())], pickle.HIGHEST_PROTOCOL)
        try:
            # Pickled twice, so that the parent reads a whole answer even if it cannot load it.
            pickle.dump(answer, outcomes)
            outcomes.flush()
        except BrokenPipeError:
            os._exit(0)


def _listen(chunks: "queue.SimpleQueue[bytes]") -> None:
    """Queue the chunks that arrive on standard input, and end the process when that pipe closes.

    The pipe closes however the parent ends, so the refit worker stops even in the middle of a job.
    """
    pipe = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    try:
        while True:
            chunks.put(pickle.load(pipe))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)


if __name__ == "__main__":
    serve(int(sys.argv[1]))
