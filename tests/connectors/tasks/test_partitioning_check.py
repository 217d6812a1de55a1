from types import SimpleNamespace

import pytest

from connectors.service.tasks.partitioning_check import PartitioningCheck
from engine.pipeline.settings import EngineSettings
from engine.records.asset import REJECTED
from tests.engine.books.helpers import Feed, at


def merged(feeds, cuts):
    """Return the check, the times of its reports, and the merged marks and reference rows."""
    ticks = SimpleNamespace(topic="ticks")
    check = PartitioningCheck(
        SimpleNamespace(partitions=2, settings=EngineSettings(), partition=lambda _: ticks)
    )
    rest, reports, marks, reference = [feed.summary() for feed in feeds], [], [], []
    for cut in [*cuts, at(99)]:
        now, rest = zip(*(summary.split(cut) for summary in rest), strict=True)
        summary, records = check.merge(now, cut)
        reports += records[REJECTED]["ts"].dt.epoch("ns").to_list()
        marks += summary.marks.select("ts", "symbol").rows()
        reference += summary.reference.select("ts", "symbol").rows()
    return check, reports, marks, reference


every_batching = pytest.mark.parametrize("cuts", [[], [at(hour) for hour in range(1, 9)]])


@every_batching
def test_a_retired_name_is_forgotten_and_may_come_back_anywhere(cuts):
    first = Feed().mark(at(1), A=1, B=1, C=1).mark(at(2), A=1).retire(at(2), "A", "B", "C").mark(at(3), B=1)
    check, reports, _, reference = merged([first, Feed().mark(at(4), A=1)], cuts)
    assert check.snapshot() == {"seen": [["B"], ["A"]], "shared": []}
    assert reports == [] and len(reference) == 3


@every_batching
def test_a_shared_symbol_retires_only_from_its_last_partition(cuts):
    first = Feed().mark(at(1), A=1).retire(at(2), "A")
    second = Feed().mark(at(1), A=1).mark(at(1), B=1, stale=True).retire(at(5), "A")
    second.mark(at(1), B=1, fields={"in_session": False})
    check, reports, marks, reference = merged([first, second], cuts)
    assert reports == [at(1)] and reference == [(at(5), "A")] and not check.shared
    assert marks == [(at(1), "A"), (at(1), "B"), (at(1), "B")]
