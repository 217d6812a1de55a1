"""What one call of the asset stage gives."""

from dataclasses import dataclass

from engine.records.summary import Summary
from engine.records.topic import Records


@dataclass(frozen=True)
class StageOutput:
    """The `ts` of every record but an alert is after the last `summary.until`, and at most this one."""

    records: Records
    summary: Summary
