"""Whatever passes validation can be processed, stored and published."""

from collections import Counter

import pytest

from connectors.codec.reference import TYPES
from engine.records.catalogue import TOPICS
from tests.connectors.fuzz.whole_path import check_round


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, of overflows whose figures become null
def test_hostile_messages_of_every_type_reach_every_topic_and_stop_nothing():
    tally = Counter()
    for seed in (28, 46, 60):
        check_round(seed, tally)
    assert set(+tally) == {"ticks", "quotes", *TYPES, *TOPICS}
