"""What an output topic is, and a batch of records on several of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

INSTANT, DATE = pl.Datetime("ns", "UTC"), pl.Date()
TEXT, NUMBER, COUNT, FLAG = pl.String(), pl.Float64(), pl.Int64(), pl.Boolean()


@dataclass(frozen=True)
class Field:
    """One field of a record: its type, and its meaning for the manual and the JSON Schema."""

    dtype: pl.DataType
    meaning: str
    is_json: bool = False  # text in a file's cell, and the object itself in a message


@dataclass(frozen=True, eq=False)
class Topic:
    """An output topic. Its records travel as a frame with one row per record, or per measure."""

    name: str
    fields: Mapping[str, Field]
    identity: tuple[str, ...]  # with `ts`, these fields make the id
    key: tuple[str, ...]  # the first of these that is not null is the Kafka key
    measures: Mapping[str, Field] = field(default_factory=dict)  # on Kafka, a list inside one message
    version: int = 1

    @cached_property
    def columns(self) -> Mapping[str, Field]:
        """Every column of the topic's frames: the four that all records have, its fields and its measures."""
        return {
            "id": Field(TEXT, "The record's id, which is the same in every run over the same input."),
            "ts": Field(INSTANT, "The record's event time. No later data was used."),
            "day": Field(DATE, "The trading day."),
            "schema": Field(pl.Int32(), "The version of the record's fields."),
            **self.fields,
            **self.measures,
        }

    @cached_property
    def empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema={name: column.dtype for name, column in self.columns.items()})

    def frame(self, **values: Any) -> pl.DataFrame:
        """Build records from columns and scalars, with instants in nanoseconds and days as numbers.

        Fields left out, NaN and infinity are null. `id` is made from `identity` unless it is given.
        """
        if unknown := values.keys() - self.columns.keys():
            raise KeyError(f"{self.name} has no field {sorted(unknown)}")
        values["schema"] = self.version
        height = next((len(value) for value in values.values() if _is_column(value)), 1)
        frame = pl.DataFrame(
            [_column(name, values.get(name), column.dtype, height) for name, column in self.columns.items()]
        )
        if "id" in values:
            return frame
        parts = [
            pl.col(name).dt.epoch("ns") if self.columns[name].dtype == INSTANT else pl.col(name)
            for name in (*self.identity, "ts")
        ]
        texts = [part.cast(pl.String).fill_null("") for part in parts]
        return frame.with_columns(id=pl.concat_str(pl.lit(self.name), *texts, separator="|"))


def number_column(name: str, values: Any) -> pl.Series:
    """Return the values as a column of floats, with null in the place of NaN and infinity."""
    numbers = np.asarray(values, np.float64)
    known = np.isfinite(numbers)
    if known.all():
        return pl.Series(name, numbers)
    return pl.Series(name, np.where(known, numbers, np.nan), nan_to_null=True)


def _is_column(value: Any) -> bool:
    return isinstance(value, np.ndarray | pl.Series | list | tuple)


def _column(name: str, value: Any, dtype: pl.DataType, height: int) -> pl.Series:
    if not _is_column(value):
        scalar = value.item() if isinstance(value, np.generic) else value
        return _column(name, [scalar], dtype, 1).new_from_index(0, height)
    if dtype == NUMBER:
        return number_column(name, value)
    if isinstance(value, list | tuple):
        return pl.Series(name, value, COUNT if dtype.is_temporal() else dtype).cast(dtype)
    return pl.Series(name, value).cast(dtype)


class Records:
    """A batch of output records: frames by topic, in the order in which they were made."""

    def __init__(self) -> None:
        self._frames: dict[Topic, list[pl.DataFrame]] = {}

    def add(self, topic: Topic, frame: pl.DataFrame) -> None:
        if frame.height:
            self._frames.setdefault(topic, []).append(frame)

    def extend(self, other: "Records") -> None:
        for topic, frames in other._frames.items():
            self._frames.setdefault(topic, []).extend(frames)

    def __getitem__(self, topic: Topic) -> pl.DataFrame:
        frames = self._frames.get(topic, [topic.empty])
        return frames[0] if len(frames) == 1 else pl.concat(frames)

    def __iter__(self) -> Iterator[tuple[Topic, pl.DataFrame]]:
        return ((topic, self[topic]) for topic in self._frames)

    def __bool__(self) -> bool:
        return bool(self._frames)
