"""What only a broker over the network can show: codecs, back-pressure, retention and outages."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from kafka import TopicPartition

from connectors.config.sections.kafka import KafkaSettings
from connectors.kafka.connect import open_broker
from connectors.kafka.follow import follow
from connectors.kafka.interface import OffsetGone, Partition, TopicSpec, Unavailable
from connectors.kafka.librdkafka import reader as librdkafka_reader
from tests.connectors.kafka.helpers import CLIENTS, eventually, put, read_to, values_in


@pytest.fixture
def opened(kafka_settings):
    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(
            closing(open_broker(kafka_settings.model_copy(update=changes)))
        )


def test_each_client_reads_what_either_wrote_with_each_codec(opened, prefix):
    opened().create_topics([TopicSpec(prefix, 1)])
    written = []
    for client in CLIENTS:
        for codec in ("gzip", "snappy", "lz4", "zstd"):
            values = [f"{client} {codec} {number} ".encode() * 20 for number in range(1000)]
            put(opened(client=client, compression=codec), prefix, values)
            written += values
    for client in CLIENTS:
        assert values_in(opened(client=client), prefix) == written
    (directory,) = opened().administer(lambda admin: admin.describe_log_dirs({prefix: [0]}))[0]["log_dirs"]
    (topic,) = (topic for topic in directory["topics"] if topic["name"] == prefix)
    assert topic["partitions"][0]["partition_size"] < sum(map(len, written)) / 8  # so each one did compress


def test_more_than_the_queue_holds_is_sent_and_a_long_pause_loses_nothing(opened, prefix, monkeypatch):
    for module in ("kafka_python", "librdkafka"):
        monkeypatch.setattr(f"connectors.kafka.{module}.producer.QUEUE_MESSAGES", 1000)
    monkeypatch.setattr(librdkafka_reader, "_WAITING_BYTES", 1000)
    opened().create_topics([TopicSpec(prefix, 2)])
    values = [b"%d" % number for number in range(5000)]
    for number, client in enumerate(CLIENTS):
        broker, partition = opened(client=client), Partition(prefix, number)
        with closing(broker.reader()) as reader:
            reader.assign({partition: 0})
            reader.poll(0.05)
            reader.pause([partition])
            for half in (values[:2500], values[2500:]):
                put(broker, prefix, half, number)
                assert reader.poll(0.2) == []
            reader.pause([])
            assert [value for _, _, value in read_to(reader, {partition: 5000})] == values


@pytest.mark.parametrize("client", CLIENTS)
def test_offsets_lost_to_retention_are_loud(opened, prefix, client):
    broker, partition = opened(client=client), Partition(prefix, 0)
    broker.create_topics([TopicSpec(prefix, 1)])
    put(broker, prefix, [b"old", b"new"])
    opened().administer(lambda admin: admin.delete_records({TopicPartition(prefix, 0): 1}))
    assert broker.start_offsets([partition]) == {partition: 1}
    with closing(broker.reader()) as reader, pytest.raises(OffsetGone):
        reader.assign({partition: 0})
        eventually(lambda: reader.poll(0.1))


class Outage:
    """One client's things, made before the broker goes."""

    def __init__(self, address, client, topic):
        self.broker = open_broker(KafkaSettings(bootstrap_servers=address, client=client, timeout="2s"))
        self.topic, self.partition = topic, Partition(topic, 0)
        self.broker.create_topics([TopicSpec(topic, 1)])
        put(self.broker, topic, [b"before"])
        self.reader, self.plain, self.atomic = (
            self.broker.reader(),
            self.broker.producer(),
            self.broker.producer(topic),
        )
        self.reader.assign({self.partition: 0})
        read_to(self.reader, {self.partition: 1})
        self.plain.send(topic, [b"k"], [b"flushed"])
        self.plain.flush()
        self.atomic.begin()
        self.atomic.send(topic, [b"k"], [b"never committed"])
        self.atomic.flush()
        self.tail = follow(self.broker, topic, from_start=False, until_caught_up=False)
        next(self.tail)

    def calls_that_must_give_up(self):
        def write():
            with closing(self.plain):
                self.plain.send(self.topic, [b"k"], [b"given up"])
                self.plain.flush()

        def commit():
            with closing(self.atomic):
                self.atomic.commit()

        return [
            write,
            commit,
            lambda: self.broker.end_offsets([self.partition]),
            lambda: self.broker.producer("new"),
        ]

    def resume(self):
        def written():
            try:
                self.broker.producer(self.topic).close()
                return self.broker.end_offsets([self.partition])
            except Unavailable:
                return False

        eventually(written, 60)
        put(self.broker, self.topic, [b"after"])
        eventually(lambda: b"after" in next(self.tail))
        assert [value for _, _, value in read_to(self.reader, {self.partition: 5})] in (
            [b"flushed", b"after"],
            [b"after"],
        )
        assert values_in(self.broker, self.topic) == [b"before", b"flushed", b"after"]
        for thing in (self.tail, self.reader, self.broker):
            thing.close()


def test_in_an_outage_every_call_gives_up_and_afterwards_all_goes_on(apache_kafka, prefix):
    def network_threads():
        return {
            thread for thread in threading.enumerate() if thread.name.startswith(("kafka-io", "riskfeed"))
        }

    before = network_threads()
    outages = [Outage(apache_kafka.address(), client, f"{prefix}-{client}") for client in CLIENTS]
    apache_kafka.stop(kill=True)
    try:
        with ThreadPoolExecutor(8) as threads:
            calls = [threads.submit(call) for outage in outages for call in outage.calls_that_must_give_up()]
            assert [type(call.exception(30)) for call in calls] == [Unavailable] * 8
        for outage in outages:
            outage.reader.poll(0.1)
    finally:
        apache_kafka.start()
    for outage in outages:
        outage.resume()
    eventually(lambda: network_threads() <= before)
