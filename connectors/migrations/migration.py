"""The form of one migration."""

from collections.abc import Callable
from typing import NamedTuple

from engine.base.state import State

Change = Callable[[State], None]


def _unchanged(state: State) -> None:
    """Leave the part as it is."""


class Migration(NamedTuple):
    """What changed between two versions, as one function for each part that is stored.

    A function changes its part in place. It is written once and serves wherever the part is found, so
    `asset_stage` serves both a snapshot and a state file. A task's function runs before its stage's.
    """

    asset_stage: Change = _unchanged
    book_stage: Change = _unchanged
    asset_task: Change = _unchanged  # what a snapshot holds around the stage, such as the ordering
    book_task: Change = _unchanged
    checkpoint: Change = _unchanged  # the JSON object on the `marks` topic
    journal_entry: Change = _unchanged
    summary: Change = _unchanged
