"""When events are refused, carried or restamped in such number that the desk must be told.

Each symbol, and the input as a whole, has a score for each kind of trouble. A troubled event raises it, and a
sound one lowers it a little. An episode begins when a score reaches `ALARM`, and lasts until it is back at
zero. Events are counted in the order of their log, so batching cannot matter.
"""

import numpy as np

from engine.base.arrays import Array, Ints
from engine.base.clock import EARLIEST, MINUTE
from engine.base.jit import kernel
from engine.base.state import ColumnStore

SOUND = -1
IS_CARRIED, IS_REFUSED, IS_RESTAMPED, IS_SURPLUS = range(4)
KINDS = 4

# What an event sets off: nothing, an alert about the input, or one about its symbol alone.
NO_ALERT, INPUT_ALERT, SYMBOL_ALERT = range(3)

# Five carried or refused events in a row are an episode. So is one that is restamped or past the limit of
# symbols, since a sound feed never has any.
ALARM, STEP = 500, 100
# A sound event takes this much off, so an episode goes on while a tenth of the events are troubled, or a
# hundredth cannot be read.
RELIEF, RELIEF_OF_UNREADABLE = 10, 1
QUIET = 10 * MINUTE  # an episode that begins sooner than this after the last one is part of it


def score_fields() -> dict[str, object]:
    """Return the fields that a symbol's or an input's record needs, with their initial values."""
    return {
        "troubled": False,  # some score is above zero
        "scores": np.zeros(KINDS, np.int16),
        "told": np.zeros(KINDS, np.uint8),  # an episode is under way
        # The number of troubled events. A symbol counts on from the input's number when its score left zero,
        # so the two are equal for as long as it is the only symbol in trouble.
        "tally": np.zeros(KINDS, np.int64),
    }


class InputTrouble(ColumnStore):
    """The scores of one input as a whole, in a single row."""

    def __init__(self) -> None:
        super().__init__()
        self.table = self.records("table", began=np.full(KINDS, EARLIEST), **score_fields())
        self.grow(1)

    def count_unreadable(self, sound_before: Ints, times: Ints, sound_after: int) -> Ints:
        """Count events that could not be decoded, and return the places of those that set off an alert.

        `sound_before` has the number of sound events just before each, and `sound_after` that after the last.
        """
        if not (len(times) or self.table["troubled"][0]):
            return times
        return np.flatnonzero(_count_unreadable(self.table, sound_before, times, sound_after))


@kernel(inline="always")
def relieve(record: np.record, relief: int, but_for: int) -> None:
    """Lower a record's scores, but for one kind."""
    if record.troubled:
        record.troubled = False
        for kind in range(KINDS):
            if kind != but_for:
                record.scores[kind] = max(record.scores[kind] - relief, 0)
            if record.scores[kind]:
                record.troubled = True
            else:
                record.told[kind] = False


@kernel
def _raise_score(record: np.record, kind: int) -> bool:
    """Count a troubled event, and say whether it begins an episode."""
    record.scores[kind] = min(record.scores[kind] + (ALARM if kind >= IS_RESTAMPED else STEP), 2 * ALARM)
    record.troubled = True
    begins = record.scores[kind] >= ALARM and not record.told[kind]
    record.told[kind] |= begins
    return bool(begins)


@kernel
def count_trouble(whole: np.record, symbols: Array, row: int, kind: int, now: int) -> int:
    """Count a troubled event, and return the alert that it sets off. `row` is negative if it has none."""
    own_episode = alone = False
    if row >= 0:
        symbol = symbols[row]
        if not symbol.scores[kind]:
            symbol.tally[kind] = whole.tally[kind]
        alone = symbol.tally[kind] == whole.tally[kind]
        symbol.tally[kind] += 1
        own_episode = _raise_score(symbol, kind)
    whole.tally[kind] += 1
    under_way = whole.told[kind]
    if not (_raise_score(whole, kind) or own_episode) or under_way:
        return NO_ALERT
    recent = now - whole.began[kind] < QUIET
    whole.began[kind] = now
    if recent:
        return NO_ALERT
    return SYMBOL_ALERT if own_episode and alone else INPUT_ALERT


@kernel
def _count_unreadable(table: Array, sound_before: Ints, times: Ints, sound_after: int) -> Array:
    alerts = np.empty(len(times), np.int8)
    for i in range(len(times)):
        relieve(table[0], RELIEF_OF_UNREADABLE * sound_before[i], SOUND)
        alerts[i] = count_trouble(table[0], table, -1, IS_REFUSED, times[i])
    relieve(table[0], RELIEF_OF_UNREADABLE * sound_after, SOUND)
    return alerts
