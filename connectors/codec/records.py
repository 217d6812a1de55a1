"""Output records as Kafka messages, and back, without a Python call per record."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from connectors.codec.reasons import MAX_RECORD_BYTES
from connectors.codec.truncation import MAX_KEY_BYTES, truncated
from engine.records.topic import INSTANT, Field, Topic

ISO = "%Y-%m-%dT%H:%M:%S%.fZ"  # with 0, 3, 6 or 9 decimals, as needed


@dataclass(frozen=True)
class Encoded:
    """The keys and values of Kafka messages, with one entry in each list for each message."""

    keys: list[bytes | None]
    values: list[bytes]

    @classmethod
    def of(cls, keys: pl.Series, values: pl.Series) -> "Encoded":
        return cls(keys.cast(pl.Binary).to_list(), values.cast(pl.Binary).to_list())


def encode_records(topic: Topic, frame: pl.DataFrame) -> Encoded:
    """Return one message for each record.

    The rows of a record's measures share an `id`, and become a list. A record that no message could hold
    is cut short, and says so.
    """
    messages = record_messages(topic, frame)
    encoded = Encoded.of(messages["key"], messages["value"])
    for at in (messages["value"].str.len_bytes() > MAX_RECORD_BYTES).arg_true():
        encoded.values[at] = truncated(topic, encoded.values[at])
        encoded.keys[at] = (key := encoded.keys[at]) and key[:MAX_KEY_BYTES]
    return encoded


def record_messages(topic: Topic, frame: pl.DataFrame) -> pl.DataFrame:
    """Return the messages of `encode_records` as a frame of `ts`, `key` and `value`, the last two as text."""
    outer = _outer(topic)
    records = frame.lazy()
    if topic.measures:
        records = records.group_by("id", maintain_order=True).agg(
            pl.col(name for name in outer if name != "id").first(), measures=pl.struct(list(topic.measures))
        )
    plain = [_as_json(name, field) for name, field in outer.items() if not field.is_json]
    value = pl.struct(*plain, *(["measures"] if topic.measures else [])).struct.json_encode()
    if embedded := _embedded(topic):
        members = [pl.lit(f',"{name}":') + _without_nan(pl.col(name)) for name in embedded]
        value = pl.concat_str(value.str.strip_suffix("}"), *members, pl.lit("}"))
    return records.select("ts", key=pl.coalesce(topic.key), value=value).collect()


def decode_records(topic: Topic, messages: Sequence[bytes]) -> pl.DataFrame:
    """Return the frame that `encode_records` was given.

    It reads only riskfeed's own messages, and raises on others.
    """
    if not messages:
        return topic.empty
    schema = {
        name: pl.String() if field.dtype.is_temporal() else field.dtype
        for name, field in _outer(topic).items()
        if not field.is_json
    }
    if topic.measures:
        schema["measures"] = pl.List(pl.Struct({name: field.dtype for name, field in topic.measures.items()}))
    frame = pl.read_json(b"[%b]" % b",".join(messages), schema=schema)
    if embedded := _embedded(topic):
        # They end the message, and are cut out as they stand so that their text comes back unchanged.
        pattern = "(?s)" + "".join(f',"{re.escape(name)}":(?<{name}>.*?)' for name in embedded) + r"\}$"
        texts = pl.Series(messages, dtype=pl.Binary).cast(pl.String).str.extract_groups(pattern)
        frame = frame.hstack(texts.struct.unnest().select(pl.all().replace("null", None)))
    if topic.measures:
        frame = frame.explode("measures").unnest("measures")
    return frame.select(_from_json(name, field) for name, field in topic.columns.items())


def _outer(topic: Topic) -> Mapping[str, Field]:
    return {name: field for name, field in topic.columns.items() if name not in topic.measures}


def _embedded(topic: Topic) -> list[str]:
    return [name for name, field in _outer(topic).items() if field.is_json]


def _as_json(name: str, field: Field) -> pl.Expr:
    """Format an instant for JSON. Polars itself writes a date as ISO 8601, and NaN and infinity as null."""
    return pl.col(name).dt.to_string(ISO) if field.dtype == INSTANT else pl.col(name)


def _without_nan(text: pl.Expr) -> pl.Expr:
    return text.str.replace_all(r'(":\s*)(?:NaN|-?Infinity)', "${1}null").fill_null("null")


def _from_json(name: str, field: Field) -> pl.Expr:
    if field.dtype == INSTANT:
        return pl.col(name).str.to_datetime(ISO, time_unit="ns", time_zone="UTC")
    return pl.col(name).str.to_date("%Y-%m-%d") if field.dtype == pl.Date else pl.col(name)
