"""Lets an interrupted feed go on, by reading back what reached the topics since it began.

The log is the only record of progress, so a kill or an unanswered write cannot make it wrong. Transactions
are not used: a feed that died within one would hold up the readers of live topics until it timed out.
"""

import hashlib
import re
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from connectors.config.sections.kafka import INPUTS, KafkaSettings
from connectors.kafka.feeder import Messages
from connectors.kafka.interface import Broker
from connectors.kafka.read_to_end import read_up_to
from connectors.kafka.topics import partitions_of
from engine.base.errors import InputError
from engine.records.asset import REJECTED

_FED = (*INPUTS, REJECTED.name)
_TOKEN = re.compile(rf"(\d{{1,13}})((?:-\d{{1,18}}(?:\.\d{{1,18}})*){{{len(_FED)}}})-([0-9a-f]{{12}})")


@dataclass(frozen=True)
class ResumeToken:
    """Where a feed began, as the text that `feed --resume` takes. It serves any number of times."""

    started: int  # in milliseconds since 1970: the stamp of records that have none
    offsets: dict[str, tuple[int, ...]]  # each topic's ends, by partition; 0 for those that are left out
    checksum: str = ""  # of the two above, the topics' names and every message of the feed

    @classmethod
    def at_ends(cls, broker: Broker, settings: KafkaSettings, kinds: Iterable[str], started: int) -> Self:
        """Return an unsealed token for a feed that is about to write to these topics."""
        offsets = {}
        for kind in kinds:
            partitions = partitions_of(broker, settings.topic(kind))
            ends = broker.end_offsets(partitions, stable=False)
            offsets[kind] = tuple(ends[partition] for partition in partitions) if any(ends.values()) else (0,)
        return cls(started, offsets)

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := _TOKEN.fullmatch(text.strip())):
            raise InputError("--resume takes the whole token that the interrupted feed printed")
        offsets = (tuple(map(int, part.split("."))) for part in match[2].split("-")[1:])
        return cls(int(match[1]), dict(zip(_FED, offsets, strict=True)), match[3])

    def sealed(self, settings: KafkaSettings, content: str) -> Self:
        """Return the token with the checksum of a feed whose messages have this `content_digest`."""
        digest = hashlib.sha256(" ".join([self._place(), content, *map(settings.topic, _FED)]).encode())
        return replace(self, checksum=digest.hexdigest()[:12])

    def __str__(self) -> str:
        return f"{self._place()}-{self.checksum}"

    def _place(self) -> str:
        offsets = (".".join(map(str, self.offsets.get(kind, (0,)))) for kind in _FED)
        return "-".join([str(self.started), *offsets])


def content_digest(sliced: Iterable[Messages]) -> str:
    digest = hashlib.sha256()
    for messages in sliced:
        for frame in messages.values():
            digest.update(frame["value"].str.join("\n").cast(pl.Binary).item())
    return digest.hexdigest()


class AlreadySent:
    """The messages that one topic has gained since a feed began, each kept as a 64-bit hash with a count.

    They are matched by content, so other producers' messages do no harm, and a tick that the files hold
    twice is sent twice.
    """

    def __init__(self, broker: Broker, topic: str, offsets: tuple[int, ...]) -> None:
        partitions = partitions_of(broker, topic)
        began = {each: offsets[each.number] if each.number < len(offsets) else 0 for each in partitions}
        starts, ends = broker.start_offsets(partitions), broker.end_offsets(partitions, stable=False)
        for partition in partitions:
            if not starts[partition] <= began[partition] <= ends[partition]:
                raise InputError(
                    f"--resume: {partition} no longer holds offset {began[partition]}, where the feed began, "
                    "so what it sent cannot be told: feed the files afresh under another kafka.prefix"
                )
        hashes = [np.empty(0, np.uint64)]
        with closing(broker.reader()) as reader:
            reader.assign(began)
            hashes += (_hashes(pl.Series(each.values, dtype=pl.Binary)) for each in read_up_to(reader, ends))
        self._hashes, self._counts = np.unique(np.concatenate(hashes), return_counts=True)
        self.rewind()

    def rewind(self) -> None:
        """Forget what has been matched, for a new pass over the feed's messages."""
        self._unmatched = self._counts.copy()

    def without(self, messages: pl.DataFrame) -> pl.DataFrame:
        """Return the messages that the topic lacks. Each one in the topic stands for one of them only."""
        if not len(self._hashes):
            return messages
        hashes = _hashes(messages["value"].cast(pl.Binary))
        places = self._hashes.searchsorted(hashes).clip(max=len(self._hashes) - 1)
        nth = pl.DataFrame({"hash": hashes}).select(pl.int_range(pl.len()).over("hash")).to_series()
        found = (self._hashes[places] == hashes) & (nth.to_numpy() < self._unmatched[places])
        np.subtract.at(self._unmatched, places[found], 1)
        return messages.filter(~found)


def _hashes(values: pl.Series) -> np.ndarray:
    return values.hash().to_numpy()
