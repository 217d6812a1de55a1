"""The service: one worker of the group, from the input topics to the output topics."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing

from connectors.config.settings import Settings
from connectors.kafka.interface import Assignment, Broker, BrokerError, Fenced, OffsetGone, Unavailable
from connectors.kafka.topics import ensure_topics
from connectors.service.context import Context
from connectors.service.runtime.checkpointer import Post
from connectors.service.runtime.committer import Publisher
from connectors.service.runtime.drain import Ending
from connectors.service.runtime.global_reader import Bulletin
from connectors.service.runtime.input_reader import Inflow, reset_lost
from connectors.service.runtime.membership import Membership
from connectors.service.runtime.poll_loop import Shift
from connectors.service.runtime.telemetry import Report
from connectors.service.state.checkpoint import check_unchanged, repartitioned
from connectors.service.tasks.recovery import recover
from engine.base.jobs import Workers
from engine.market.history import NO_HISTORY, History, Prices
from engine.records.topic import Records

RETRY_SECONDS = 0.3
ASSIGNMENT_SECONDS = 0.05
MOST_REFUSALS = 50  # a rebalance explains a few; so many mean that waiting will not help


class Service:
    """`observer` is called, on the thread that runs the service, with each batch that it has committed."""

    def __init__(
        self,
        settings: Settings,
        broker: Broker,
        workers: Workers,
        history: Prices = NO_HISTORY,
        observer: Callable[[Records], None] | None = None,
        saved_state: bytes | None = None,
    ) -> None:
        self._broker, self._observer = broker, observer
        self._context = Context(
            settings, ensure_topics(broker, settings.kafka), workers, History.of(history), saved_state
        )
        self._report = Report(self._context)
        self.health, self.metrics = self._report.health, self._report.metrics
        self._draining = threading.Event()
        self._ending: Ending | None = None
        self._posts: dict[int, Post] = {}
        self._publisher: Publisher | None = None
        self._refusals = 0

    def drain(self) -> None:
        """From any thread: read to the present end of the log, close the open bars, and return from `run`."""
        self._draining.set()

    def run(self, stop: threading.Event | None = None, until_caught_up: bool = False) -> None:
        """Serve until `stop` is set. It waits out a broker that goes away, and raises any other failure."""
        stop = stop or threading.Event()
        if until_caught_up:
            self.drain()
        context, kafka = self._context, self._context.settings.kafka
        context.warm_up()
        with ExitStack() as opened:
            self._reader = opened.enter_context(closing(self._broker.reader()))
            self._side_reader = opened.enter_context(closing(self._broker.reader(keys=True)))
            self._bulletin = Bulletin(context, self._broker, self._side_reader)
            topics = [kafka.topic(name) for name in ("ticks", "quotes", "summaries")]
            self._membership = opened.enter_context(closing(Membership(self._broker, kafka.group, topics)))
            while not stop.is_set() and not self._attempt(stop):
                pass
        self.health.not_ready("stopped")

    def _attempt(self, stop: threading.Event) -> bool:
        """Serve one assignment for as long as it lasts, and say whether the work is done."""
        self.health.beat()
        try:
            if (assignment := self._membership.current()) is None:
                self._broker.end_offsets([self._context.partition("marks")])  # is it the broker that is away?
                self._report.unassigned()
                stop.wait(ASSIGNMENT_SECONDS)
                return False
            shift = self._take_over(assignment, stop)
            return shift is not None and self._serve(shift, assignment, stop)
        except (Unavailable, Fenced) as error:
            self._report.interrupted(error)
            self._count_refusal(error)
            stop.wait(RETRY_SECONDS)
        except OffsetGone as gone:
            self._reset(gone)
            stop.wait(RETRY_SECONDS)
        finally:
            if self._publisher:
                self._publisher.close()
            self._publisher = None
        return False

    def _count_refusal(self, error: BrokerError) -> None:
        self._refusals += isinstance(error, Fenced)
        if self._refusals > MOST_REFUSALS:
            raise BrokerError(
                f"the broker refused {MOST_REFUSALS} commits in a row ({error}): see `riskfeed check`"
            ) from None

    def _take_over(self, assignment: Assignment, stop: threading.Event) -> Shift | None:
        context, numbers = self._context, self._task_numbers(assignment)
        self._report.assigned(numbers)
        # Fence first and read the marks second: after that nobody else can move them.
        if numbers:
            self._publisher = Publisher(context, self._broker, self._membership, assignment, numbers)
        marks = self._bulletin.read_marks()
        check_unchanged(context, marks.values())
        for number, post in list(self._posts.items()):
            if post.has_committed(marks.get(number)):
                self._confirm([post])
            if number not in numbers or not post.follows(marks.get(number)):
                del self._posts[number]
        for number in sorted(numbers - self._posts.keys()):
            if stop.is_set() or self._membership.current() is not assignment:
                return None
            task = recover(context, self._broker, self._side_reader, number, marks)
            self._posts[number] = Post(task, self._posts)
            self._report.loaded(
                task, len(marks.get(number, task.sealed).snapshots) - len(task.sealed.snapshots)
            )
        tasks = [post.task for post in self._posts.values()]
        self._bulletin.follow(tasks, with_marks=len(tasks) <= context.partitions)
        return Shift(context, self._broker, self._posts, Inflow(context, self._reader, tasks), self._bulletin)

    def _task_numbers(self, assignment: Assignment) -> set[int]:
        context = self._context
        inputs = [context.settings.kafka.topic(name) for name in ("ticks", "quotes")]
        for count in self._broker.partition_counts(inputs).values():
            if count != context.partitions:
                raise repartitioned(context, context.partitions, count)
        return {task for task in range(context.book + 1) if context.inputs(task)[0] in assignment.partitions}

    def _serve(self, shift: Shift, assignment: Assignment, stop: threading.Event) -> bool:
        while self._membership.may_serve(assignment, self._context.settings.stream.exactly_once):
            if stop.is_set():
                self._commit_all()
                return True
            if self._draining.is_set() and self._ending is None:
                self._ending = Ending(self._context, self._broker)
            shift.turn(self._ending)
            self._report.turned(shift.lag, [post.task for post in self._posts.values()])
            if self._ending and self._ending.is_complete(shift.marks):
                self._commit_all()
                return True
            self._commit(wait=any(post.task.must_commit for post in self._posts.values()))
        return False

    def _commit(self, wait: bool, closing: bool = False) -> bool:
        """Begin the next commit if the last is over, and say whether one was begun."""
        publisher = self._publisher
        if publisher is None or (publisher.busy and not wait):
            return False
        if (seconds := publisher.finish()) is not None:
            self._confirm([post for post in self._posts.values() if post.unconfirmed], seconds)
        parcels = [parcel for post in self._posts.values() if (parcel := post.parcel(self._broker, closing))]
        if parcels:
            publisher.begin(parcels)
        return bool(parcels)

    def _commit_all(self) -> None:
        """With snapshots, so that whoever comes next has nothing to do again."""
        while self._commit(wait=True, closing=True):
            self.health.beat()

    def _confirm(self, posts: list[Post], seconds: float | None = None) -> None:
        parcels, records = [post.confirm() for post in posts], Records()
        for parcel in parcels:
            records.extend(parcel.records)
        self._refusals = 0
        self._report.committed(parcels, records, seconds)
        if records and self._observer:
            self._observer(records)

    def _reset(self, gone: OffsetGone) -> None:
        try:
            lost = reset_lost(self._context, self._broker, gone, [post.task for post in self._posts.values()])
        except Unavailable as error:
            self._report.interrupted(error)
            return
        for task in lost:
            self._posts[task.number].snapshot_wanted = True  # so that the gap is not met again
