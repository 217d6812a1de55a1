"""What one call of the asset stage gives."""

from dataclasses import dataclass

from engine.records.summary import Summary
from engine.records.topic import Records


@dataclass(frozen=True)
class StageOutput:
    """The result of one call of the asset stage: records to publish, and a summary for the book stage.

    The `ts` of every record but an alert is after the previous call's `summary.until`, and no later than this
    call's.
    """

    records: Records
    summary: Summary
