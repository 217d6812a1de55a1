"""What an earlier version left in the internal topics must still be read. Never regenerate these samples."""

from pathlib import Path

import numpy as np

from connectors.kafka.interface import Batch, Partition
from connectors.migrations.v2 import ordering
from connectors.service.state.checkpoint import SnapshotLocation, latest_checkpoints
from connectors.service.state.journal import read_journal
from connectors.service.tasks.summaries import SummaryAligner
from engine.base import serialization
from engine.base.clock import LATEST
from engine.market.ordering.decisions import ClockAdvance, Flush, Input, JumpDecision
from engine.market.ordering.sequencer import Sequencer
from engine.market.ordering.verdicts import OrderingLimits
from engine.records.asset import ALERTS

SAMPLES = Path(__file__).parent / "samples"


def sample(name):
    return (SAMPLES / name).read_bytes()


def batch(*values):
    offsets = np.arange(len(values))
    return Batch(Partition("topic", 0), offsets, offsets, offsets > 0, values, [b"1"] * len(values))


def test_a_checkpoint_of_version_1():
    checkpoint = latest_checkpoints([batch(sample("mark-1.json"))])[1]
    assert checkpoint.clock_advance() == ClockAdvance((8 << 20, 0, 2 << 20), 500)
    assert (checkpoint.published_until, checkpoint.snapshots) == (400, (SnapshotLocation(6, 1, 2, 30, 4),))


def test_a_journal_of_version_1():
    journal = read_journal(
        [batch(sample("journal-decisions-1.bin"), sample("journal-alerts-1.bin"))], after=6
    )
    assert journal.decisions == [ClockAdvance((1, 2, 3), 500), JumpDecision(0, 7, False), Flush(500, 490)]
    assert journal.published[ALERTS].select("kind", "symbol").rows() == [("stale", "A")]


def test_a_summary_of_version_1():
    aligner = SummaryAligner(1)
    aligner.add(0, sample("summary-1.bin"))
    (summary,) = aligner.take(LATEST)
    assert (summary.until, summary.marks.select("ts", "symbol", "price").rows()) == (400, [(360, "A", 9.5)])


def test_the_ordering_in_a_snapshot_of_version_1():
    sequencer = Sequencer(OrderingLimits(0, 10, 10**6, 10**6, 100, 10, 10**6))
    state = serialization.unpack(sample("sequencer-1.bin")) | {"ahead": []}  # a fragment, without these
    ordering.sequencer(state, {})
    sequencer.restore(state)
    assert sequencer.undecided(Input.TICKS).tolist() == [4 << 20]
    assert sequencer.release(LATEST, 100).ticks["ts"].to_list() == [3, 4]


def test_a_foreign_message_among_the_checkpoints_is_passed_over(caplog):
    assert latest_checkpoints([batch(sample("mark-1.json"), b"hello", None, b"[]")])[1].sequence == 7
    assert "not a checkpoint" in caplog.text
