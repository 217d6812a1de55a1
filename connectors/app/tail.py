"""`riskfeed tail`: reads an output topic."""

import logging
from collections.abc import Generator
from contextlib import closing

from connectors.config.sections.kafka import OUTPUTS, KafkaSettings
from connectors.kafka.connect import open_broker
from connectors.kafka.follow import follow
from engine.base.errors import InputError

log = logging.getLogger(__name__)


def tail(
    kafka: KafkaSettings, topic: str, from_start: bool, until_caught_up: bool
) -> Generator[list[bytes], None, None]:
    """Yield the committed messages of each poll. `topic` is an output's short name or its full one."""
    names = {name: kafka.topic(short) for short in OUTPUTS for name in (short, kafka.topic(short))}
    if topic not in names:
        raise InputError(f"there is no output topic {topic!r}: choose from {', '.join(OUTPUTS)}")
    if until_caught_up and not from_start:
        log.warning("without --from-start, reading begins at the end, and so is caught up at once")
    with closing(open_broker(kafka)) as broker:
        yield from follow(broker, names[topic], from_start, until_caught_up)
