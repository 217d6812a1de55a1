"""Crashes, rebalances and damage lose nothing and double nothing."""

from functools import cache

import pytest

from connectors.config.settings import load_settings
from connectors.kafka.interface import BrokerError, Fenced, Unavailable
from connectors.service.runtime import checkpointer
from connectors.service.runtime.input_reader import InputGone
from connectors.service.state import snapshots
from engine.base.clock import DAY, HOUR, MINUTE
from engine.market.events import Events
from engine.records.asset import ALERTS, PARAMS, REJECTED, RISK
from engine.records.topic import Records
from tests.connectors.service.faults import Gate, Killed, Meddling, SlowWorkers, crash_until_done
from tests.connectors.service.helpers import QUICK, STOCKS, assert_same, replayed, stocks, symbol_on, tick


@cache
def undisturbed():
    return replayed(load_settings(None, [*QUICK, *STOCKS], {}), *stocks())


def day(number):
    """One day of the input, counting from 0."""
    events = stocks()[0]
    midnight = (events.ticks["ts"] // DAY).unique().sort()[number] * DAY
    return events.split(midnight)[1].split(midnight + DAY)[0]


@pytest.fixture
def desk(in_memory):
    return in_memory(*STOCKS, history=stocks()[1])


def serve(desk, events, *sets, **options):
    """Feed some events and have them read, with no help from silence; then stop cleanly."""
    desk.feed(events)
    instance = desk.start("stream.idle_timeout=1h", *sets, **options)
    desk.wait_until_read()
    instance.stop()
    return instance


@pytest.mark.parametrize("seed", [0, 1])
def test_a_crash_at_any_write_loses_and_doubles_nothing(desk, small_steps, seed):
    desk.feed(stocks()[0])
    assert crash_until_done(desk, seed) >= 3
    assert_same(desk.published(), undisturbed())


def test_without_transactions_a_crash_only_repeats_records(desk, small_steps):
    desk.feed(stocks()[0])
    assert crash_until_done(desk, 2, "stream.guarantee=at-least-once") >= 3
    assert not desk.broker.producers
    once = Records()
    for topic, frame in desk.published():
        once.add(topic, frame.unique())
    assert_same(once, undisturbed())


def test_rejects_and_held_jumps_are_published_once_across_crashes(in_memory, small_steps):
    messages = [tick(symbol_on(0), at) for at in range(400)]
    for at in range(390, 10, -8):
        messages.insert(at, [b"{", tick("LATE", -9000), tick("AHEAD", 9000)][at % 3])
    calm, stormy = in_memory(), in_memory()
    calm.send("ticks", messages)
    stormy.send("ticks", messages)
    calm.catch_up()
    assert crash_until_done(stormy, 3) >= 1
    offsets = [each.published()[REJECTED]["offset"].sort().to_list() for each in (calm, stormy)]
    assert offsets[0] == offsets[1]
    assert len(offsets[0]) == 48


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_commit_whose_answer_is_lost_is_published_once_with_no_recovery(desk, small_steps, when):
    commits = []

    def lose_every_third(name):
        if name == "commit":
            commits.append(name)
            if len(commits) % 3 == 0:
                raise Unavailable("no answer")

    desk.feed(stocks()[0])
    instance = desk.catch_up(broker=Meddling(desk.broker, **{when: lose_every_third}))
    assert instance.metric("broker_errors_total") > 0 == instance.metric("recoveries_total")
    assert instance.metric('records_total{topic="risk"') == undisturbed()[RISK].height
    assert_same(desk.published(), undisturbed())


def test_a_broker_that_refuses_every_commit_ends_the_service(in_memory, monkeypatch):
    monkeypatch.setattr("connectors.service.service.RETRY_SECONDS", 0)

    def refuse(name):
        if name == "commit":
            raise Fenced("no")

    desk = in_memory("stream.commit_interval=1ms")
    with pytest.raises(BrokerError, match="commits in a row"):
        desk.catch_up(broker=Meddling(desk.broker, refuse))


def test_a_frozen_instance_that_wakes_is_fenced(desk, small_steps):
    gate, commits = Gate(), []

    def freeze_in_the_fourth_transaction(name):
        commits.append(name)
        if name == "commit" and commits.count(name) == 4:
            gate.wait()

    desk.feed(stocks()[0])
    frozen = desk.start(until_caught_up=True, broker=Meddling(desk.broker, freeze_in_the_fourth_transaction))
    desk.wait_for(gate.reached.is_set)
    desk.broker.group(desk.settings.kafka.group).members[0].close()  # as when its session runs out
    desk.catch_up()
    frozen.stopping.set()
    gate.opened.set()
    frozen.join()
    assert frozen.metric("broker_errors_total") == 1
    assert_same(desk.published(), undisturbed())


def test_a_rebalance_during_recovery(desk):
    serve(desk, Events.merge([day(0), day(1)]))
    desk.feed(Events.merge([day(2), day(3)]))
    gate, reads = Gate(), []

    def stop_amid_the_snapshots(name):
        reads.append(name)
        if name == "start_offsets" and reads.count(name) == 5:
            gate.wait()

    first = desk.start(until_caught_up=True, broker=Meddling(desk.broker, stop_amid_the_snapshots))
    desk.wait_for(gate.reached.is_set)
    assert first.service.health.unready() == "recovering"
    second = desk.start(until_caught_up=True)
    desk.wait_for(lambda: second.metric("recoveries_total"))
    gate.opened.set()
    first.join(), second.join()
    assert_same(desk.published(), undisturbed())


def damage(desk, location, task):
    log = desk.broker.logs[desk.partition("state", task)]
    at = next(n for n, stored in enumerate(log.messages) if stored.offset >= location.state_offset)
    log.messages[at] = log.messages[at]._replace(value=log.messages[at].value[:-9])


@pytest.mark.parametrize("generations", [1, 2])
def test_a_corrupt_snapshot_gives_way_to_the_one_before_or_to_the_log(desk, generations, caplog):
    for number in range(3):
        serve(desk, day(number), "stream.idle_timeout=50ms")
    damaged = 0
    for task, checkpoint in desk.checkpoints().items():
        for location in checkpoint.snapshots[:generations] if len(checkpoint.snapshots) == 2 else ():
            damage(desk, location, task)
            damaged += 1
    desk.feed(day(3))
    assert desk.catch_up().metric("bad_snapshots_total") == damaged >= 3 * generations
    assert ("rebuilt from the start" in caplog.text) == (generations == 2)
    assert_same(desk.published(), undisturbed())


def test_a_half_written_snapshot_is_never_used(desk, monkeypatch):
    serve(desk, day(0))
    monkeypatch.setattr(snapshots, "CHUNK_BYTES", 100)
    before, state = desk.checkpoints(), desk.partition("state", 1)
    written = desk.broker.logs[state].end

    def die_among_the_chunks(name):
        if name == "begin" and desk.broker.logs[state].end > written:
            raise Killed

    desk.feed(Events.merge([day(1), day(2), day(3)]))
    with pytest.raises(Killed):
        desk.catch_up(broker=Meddling(desk.broker, die_among_the_chunks))
    assert desk.checkpoints()[1].snapshots == before[1].snapshots
    monkeypatch.undo()
    desk.catch_up()
    assert_same(desk.published(), undisturbed())


def test_the_state_topic_keeps_two_generations(desk):
    for number in range(4):
        serve(desk, day(number))
    latest = {stored.key: stored.value for stored in desk.broker.logs[desk.partition("state", 1)].messages}
    locations = desk.checkpoints()[1].snapshots
    assert {key for key, value in latest.items() if value} == {
        b"%d.0" % location.slot for location in locations
    }
    assert len(locations) == 2


def test_a_successor_with_other_models_keeps_the_alerts_and_fits_that_were_published(desk, monkeypatch):
    monkeypatch.setattr(checkpointer, "REDO_SECONDS", 1e9)
    monkeypatch.setattr(
        checkpointer.TaskCheckpointer,
        "snapshot_due",
        lambda checkpointer, closing=False: not checkpointer.task.last_checkpoint.sequence,
    )
    desk.feed(stocks()[0])
    desk.catch_up()
    before = desk.published()
    desk.catch_up('risk.models=["ewma", "gjr"]')
    assert before[ALERTS].height and before[PARAMS].height
    after = desk.published()
    assert all(after[topic].equals(before[topic]) for topic in (RISK, PARAMS))
    breaches = after[ALERTS].filter(kind="var_breach")
    assert not breaches.select("symbol", "book", "level", "day").is_duplicated().any()


def test_a_late_fit_holds_back_figures_but_neither_commits_nor_the_group(desk):
    workers = SlowWorkers()
    instance = desk.start(workers=workers)
    morning, afternoon = day(0).split(day(0).last_ts() - HOUR)
    desk.feed(morning)
    desk.wait_until(morning.last_ts() - MINUTE)
    workers.hold = True
    desk.feed(Events.merge([afternoon, day(1), day(2)]))
    desk.wait_for(
        lambda: any(
            checkpoint.published_until + HOUR < checkpoint.released_until
            for checkpoint in desk.checkpoints().values()
        )
    )
    assert instance.metric("late_fits_total") > 0
    assert instance.service.health.unready() is None
    workers.finish()
    desk.feed(day(3))
    instance.service.drain()
    instance.join()
    assert_same(desk.published(), undisturbed())


def test_the_service_says_that_the_broker_is_away_and_resumes_by_itself(desk):
    desk.feed(day(0))
    instance = desk.start()
    desk.wait_until(day(0).last_ts() - MINUTE)
    desk.broker.away = True
    desk.wait_for(lambda: "unavailable" in (instance.service.health.unready() or ""))
    assert instance.service.health.unhealthy() is None
    desk.broker.away = False
    desk.feed(Events.merge([day(1), day(2), day(3)]))
    instance.service.drain()
    instance.join()
    assert instance.metric("recoveries_total") == 0
    assert_same(desk.published(), undisturbed())


@pytest.mark.parametrize(("policy", "prices"), [("earliest", {1, 3, 4}), ("latest", {1, 4})])
def test_input_gone_to_retention_fails_loudly_or_is_passed_as_configured(in_memory, policy, prices):
    desk = in_memory("screen.enabled=false")
    desk.ticks(0, range(1, 11), price=1)
    desk.catch_up()
    desk.ticks(0, range(61, 71), price=2)
    desk.ticks(0, range(121, 131), price=3)
    desk.broker.logs[desk.partition("ticks")].delete_before(20)
    with pytest.raises(InputGone, match=r"ticks\[0\] must be read from offset 10.*stream.offset_reset"):
        desk.catch_up()
    desk.catch_up(f"stream.offset_reset={policy}")
    desk.ticks(0, range(181, 191), price=4)
    desk.catch_up()
    assert set(desk.published()[RISK]["price"]) == prices


def test_a_successor_with_less_room_than_its_predecessor_still_reaches_the_checkpoint(in_memory, monkeypatch):
    monkeypatch.setattr(
        checkpointer.TaskCheckpointer, "snapshot_due", lambda checkpointer, closing=False: False
    )
    desk = in_memory("stream.idle_timeout=1h")
    desk.ticks(0, range(1, 500))
    serve(desk, Events())  # all of them wait for the quotes
    monkeypatch.setattr("connectors.service.runtime.input_reader.MAX_EVENTS_WAITING", 50)
    monkeypatch.setattr("connectors.service.runtime.input_reader.MAX_BYTES_A_POLL", 1)
    monkeypatch.setattr("connectors.kafka.memory.POLL_MESSAGES", 50)
    assert not desk.audited()
    desk.catch_up()
    assert desk.published()[RISK]["ts"].n_unique() == 9
