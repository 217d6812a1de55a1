"""A flood of one-tick symbols, and a service that takes it in a process of bounded size."""

import json
import resource
import subprocess
import sys

from engine.base.clock import DAY, SECOND
from tests.connectors.service.fleet import ROOT, as_flags
from tests.connectors.service.helpers import T0, tick

SYMBOLS, A_MESSAGE, CAP_BYTES = 30_000, 15_000, 4 << 30
_CAPPED_RUN = f"""
import resource, sys
resource.setrlimit({resource.RLIMIT_AS}, ({CAP_BYTES}, {CAP_BYTES}))
from connectors.cli.main import run
status = run(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
sys.exit(status)
"""


def send_flood(desk):
    for first in range(0, SYMBOLS, A_MESSAGE):
        events = [
            {"ts": T0 // SECOND + 1, "symbol": f"O{n}", "price": 9} for n in range(first, first + A_MESSAGE)
        ]
        desk.send("ticks", [json.dumps(events).encode()])


def send_days(desk, days):
    desk.send("ticks", [tick("LIVE", day * DAY // SECOND + 2) for day in days])


def peak_of_a_run(desk):
    """Run the service to the end of the log, under the cap, and return its peak resident memory in bytes."""
    command = [sys.executable, "-c", _CAPPED_RUN, "run", "--until-caught-up", *as_flags(desk.sets)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr[-3000:]
    return 1024 * int(done.stdout.split()[-1])
