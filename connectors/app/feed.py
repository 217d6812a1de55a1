"""`riskfeed feed`: publishes files to the input topics."""

import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from connectors.app.progress import ProgressBars, no_progress
from connectors.codec.records import encode_records
from connectors.config.sections.kafka import INPUTS
from connectors.config.settings import Settings
from connectors.files.inputs import open_inputs
from connectors.kafka.connect import open_broker
from connectors.kafka.feeder import feed
from connectors.kafka.topics import ensure_topics
from engine.records.asset import REJECTED


def feed_files(
    files: Sequence[Path],
    settings: Settings,
    speed: float | None = None,
    progress: ProgressBars = no_progress,
) -> tuple[int, int]:
    """Publish the files in time order, and return the counts of events and of rows sent to `rejected`.

    `speed` is a multiple of the pace of the timestamps. Without it, they go as fast as they can.
    """
    kafka, refused = settings.kafka, 0
    with (
        open_inputs(files, settings, untimed_at=time.time_ns()) as inputs,
        closing(open_broker(kafka)) as broker,
    ):
        ensure_topics(broker, kafka, INPUTS)
        with closing(broker.producer()) as producer, progress("Feeding", inputs.count) as update:
            for sent in feed(producer, kafka, inputs.batches(), speed, settings.input.fields):
                update(sent)
            for frame in inputs.rejected():
                ensure_topics(broker, kafka, [REJECTED.name])
                encoded = encode_records(REJECTED, frame)
                producer.send(kafka.topic(REJECTED.name), encoded.keys, encoded.values)
                refused += frame.height
            producer.flush()
        return inputs.count, refused
