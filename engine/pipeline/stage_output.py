"""What one call of the asset stage gives."""

from dataclasses import dataclass

from engine.base.clock import DAY
from engine.records.summary import Summary
from engine.records.topic import Records

_CLOSES_A_STEP = 25_000


def longest_step(symbols: int) -> int:
    """Return how far one call may take a stage's clock, so that its output stays small.

    Each symbol is published at every close until it retires, even if no event comes.
    """
    return max(_CLOSES_A_STEP // max(symbols, 1), 1) * DAY


@dataclass(frozen=True)
class StageOutput:
    """The result of one call of the asset stage: records to publish, and a summary for the book stage.

    The `ts` of every record but an alert is after the previous call's `summary.until`, and no later than this
    call's.
    """

    records: Records
    summary: Summary
