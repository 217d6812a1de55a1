"""Reads the samples that `freeze` wrote, one folder for each released version. Never regenerate one."""

import tomllib
from contextlib import closing
from functools import cached_property
from pathlib import Path

import polars as pl

from connectors.codec.records import decode_records
from connectors.config.sections.kafka import INPUTS
from connectors.config.settings import load_settings
from connectors.files.inputs import read_history
from engine.records.catalogue import TOPICS
from engine.records.topic import Records

PHASES = STOPPED, KILLED, ENDED = "stopped", "killed", "ended"
# Checkpoints and snapshots point into these topics by offset.
ADDRESSED = (*INPUTS, "journal", "state", "summaries")


class Sample:
    def __init__(self, folder):
        self.folder = folder

    def __repr__(self):
        return self.folder.name

    @cached_property
    def sets(self):
        """The settings of the service, as `--set` takes them."""

        def flatten(node, path):
            for name, value in node.items():
                if isinstance(value, dict):
                    yield from flatten(value, f"{path}{name}.")
                else:
                    yield f"{path}{name}={value!r}".replace("'", '"')

        return tuple(flatten(tomllib.loads((self.folder / "settings.toml").read_text()), ""))

    @cached_property
    def settings(self):
        return load_settings(self.folder / "settings.toml", None, {})

    @cached_property
    def history(self):
        return read_history([self.folder / "history.parquet"], self.settings)

    def messages(self, *phases, **where):
        frame = pl.read_parquet(self.folder / "topics.parquet")
        return frame.filter(pl.col("phase").is_in(phases or PHASES), **where)

    def published(self, *phases):
        records = Records()
        for (name,), rows in self.messages(*phases).group_by("topic"):
            if name in TOPICS:
                records.add(TOPICS[name], decode_records(TOPICS[name], rows["value"].to_list()))
        return records

    def load(self, desk, *phases):
        """Put the messages of these phases in the desk's topics, at the offsets that they had."""
        with closing(desk.broker.producer(f"{desk.settings.kafka.group}.sample")) as transactional:
            for (name, number), rows in self.messages(*phases).group_by("topic", "partition"):
                if name in INPUTS or name not in ADDRESSED:
                    desk.send(name, rows["value"].to_list(), number, rows["key"].to_list())
                    continue
                # Each gap in the offsets is the marker of a transaction.
                for _, run in rows.group_by(pl.col("offset") - pl.int_range(pl.len()), maintain_order=True):
                    transactional.begin()
                    topic = desk.settings.kafka.topic(name)
                    transactional.send(topic, run["key"].to_list(), run["value"].to_list(), number)
                    transactional.commit()

    def feed(self, desk, *phases):
        """Give the desk just the input of these phases."""
        inputs = self.messages(*phases).filter(pl.col("topic").is_in(INPUTS))
        for (name, number), rows in inputs.group_by("topic", "partition"):
            desk.send(name, rows["value"].to_list(), number, rows["key"].to_list())


SAMPLES = [Sample(folder) for folder in sorted((Path(__file__).parent / "samples").iterdir())]
