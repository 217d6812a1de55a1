"""`riskfeed`, reading no further than the offsets in a file, so that a loaded log outlasts its faults.

Snapshots are made frequent and of many chunks, so that faults fall among those too.
"""

import json
import sys
from pathlib import Path

from connectors.cli.main import main
from connectors.kafka.interface import Partition
from connectors.service.runtime import checkpointer
from connectors.service.runtime.input_reader import InputReader
from connectors.service.state import snapshots

PACE_FILE = Path(sys.argv.pop())
read_freely = InputReader.read


def read(input_reader, seconds, targets):
    allowed = json.loads(PACE_FILE.read_text())
    return read_freely(input_reader, seconds, targets | {Partition(*at): offset for *at, offset in allowed})


if __name__ == "__main__":
    InputReader.read, snapshots.CHUNK_BYTES, checkpointer.REDO_SECONDS = read, 10_000, 0.2
    main()
