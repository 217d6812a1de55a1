"""Where the broker's or a library's own rules bite: compaction, and the bounds on timeouts and sizes."""

from contextlib import closing, suppress
from dataclasses import replace

import pytest
from kafka.record import MemoryRecords

from connectors.config.sections.kafka import KafkaSettings
from connectors.config.settings import Settings
from connectors.kafka.connect import open_broker
from connectors.kafka.interface import BrokerError, Partition, TopicSpec
from connectors.kafka.preflight import ClusterCheck
from connectors.kafka.topics import topic_spec
from tests.connectors.kafka.helpers import CLIENTS, eventually, put, values_in


def has_an_empty_marker(segment):
    with suppress(FileNotFoundError):  # the cleaner is swapping it
        batches = iter(MemoryRecords(segment.read_bytes()).next_batch, None)
        return any(batch.is_control_batch and not list(batch) for batch in batches)


def test_a_marker_that_compaction_has_emptied_is_passed(apache_kafka, prefix):
    settings = KafkaSettings(bootstrap_servers=apache_kafka.address())
    hasty = {"delete.retention.ms": "1", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    segment = apache_kafka.folder / "data" / f"{prefix}-0" / f"{0:020}.log"
    with closing(open_broker(settings)) as broker, closing(broker.producer()) as other:
        broker.create_topics([TopicSpec(prefix, 1, {"cleanup.policy": "compact"} | hasty)])
        put(broker, prefix, [b"before"])
        with closing(broker.producer(prefix)) as dead:
            dead.begin()
            dead.send(prefix, [b"k"], [b"aborted"], 0)
            dead.flush()
            broker.producer(prefix).close()

        def cleaned():
            other.send(prefix, [b"other"], [b"after"], 0)  # only a write closes a segment
            other.flush()
            return has_an_empty_marker(segment)

        eventually(cleaned)
    for client in CLIENTS:
        with closing(open_broker(settings.model_copy(update={"client": client}))) as broker:
            first, *rest = values_in(broker, prefix)
            assert (first, set(rest)) == (b"before", {b"after"})


@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize("timeout", ["1s", "10m"])
def test_the_libraries_accept_every_timeout_that_the_settings_do(bootstrap, prefix, client, timeout):
    settings = KafkaSettings(
        bootstrap_servers=bootstrap, client=client, timeout=timeout, session_timeout=timeout
    )
    with closing(open_broker(settings.model_copy(update={"timeout": "10s"}))) as patient:
        patient.create_topics([TopicSpec(prefix, 1)])
        patient.producer(prefix).close()  # the broker's first transaction takes it a while
    with closing(open_broker(settings)) as broker, closing(broker.member(prefix, [prefix])) as member:
        assert eventually(lambda: member.poll(1)).partitions == {Partition(prefix, 0)}
        with closing(broker.producer(prefix)) as producer:
            producer.begin()
            producer.send(prefix, [b"k"], [b"v"])
            producer.commit()
        assert values_in(broker, prefix) == [b"v"]


@pytest.mark.parametrize("client", CLIENTS)
def test_a_session_timeout_that_the_broker_refuses_names_the_setting(kafka_settings, prefix, client):
    settings = kafka_settings.model_copy(update={"client": client, "session_timeout": "500ms"})
    with closing(open_broker(settings)) as broker:
        broker.create_topics([TopicSpec(prefix, 1)])
        refused = pytest.raises(BrokerError, match=r"kafka\.session_timeout")
        with closing(broker.member(prefix, [prefix])) as member, refused:
            eventually(lambda: member.poll(0.5), 10)


@pytest.mark.parametrize("client", CLIENTS)
def test_a_message_over_the_topics_limit_is_refused_with_the_topics_name(kafka_settings, prefix, client):
    settings = kafka_settings.model_copy(update={"client": client, "compression": "none"})
    with closing(open_broker(settings)) as broker:
        broker.create_topics([TopicSpec(prefix, 1, {"max.message.bytes": "1000"})])
        for size in (2000, 2 << 20):  # the first is refused by the broker, the second by the library
            with closing(broker.producer(prefix)) as producer, pytest.raises(BrokerError) as raised:
                producer.begin()
                producer.send(prefix, [b"k"], [bytes(size)])
                producer.commit()
            assert type(raised.value) is BrokerError
            assert str(raised.value).startswith(f"cannot write to {prefix}: the broker refused")


def test_check_warns_of_a_topic_that_may_lose_what_was_committed(kafka_settings):
    with closing(open_broker(kafka_settings)) as broker:
        spec = topic_spec("marks", kafka_settings, 1)
        broker.create_topics(
            [replace(spec, config={**spec.config, "unclean.leader.election.enable": "true"})]
        )
    with closing(ClusterCheck(Settings(kafka=kafka_settings))) as inspection:
        (finding,) = (finding for finding in inspection.findings() if finding.level != "ok")
    assert finding.text.startswith(f"{spec.name}: unclean.leader.election.enable=true")
