"""Drops rows that come twice, as they do where two downloads overlap. Ticks are kept: trades do repeat."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import polars as pl

from connectors.codec.reasons import RejectReason
from connectors.files import rejects
from engine.base.clock import iso_instant
from engine.base.errors import InputError
from engine.market.events import REFERENCE

Refuse = Callable[[pl.DataFrame, str], None]  # rows in the form of rejects.REFUSED, and their file

_HOLDING = ("ts", "book", "symbol", "expiry", "strike", "is_call")

log = logging.getLogger(__name__)


def single_closes(
    frames: Iterable[pl.DataFrame], files: Sequence[str], refuse: Refuse
) -> Iterator[pl.DataFrame]:
    """Keep one close for each symbol and instant.

    Where two differ the later row stands, as a correction would.
    """
    rows, copies, overruled, within = (Counter[int]() for _ in range(4))
    for frame in frames:
        rows.update(_by_file(frame))
        last = frame.select(pl.struct("ts", "symbol").is_last_distinct()).to_series()
        if not last.all():
            final = frame.select(pl.col("price", "file").last().over("ts", "symbol"))
            differs = frame["price"] != final["price"]
            copies.update(_by_file(frame.filter(~last & ~differs)))
            overruled.update(_by_file(frame.filter(differs)))
            within.update(_by_file(frame.filter(differs & (frame["file"] == final["file"]))))
            detail = "a later row gives another close for the same symbol and time"
            for (file,), lost in frame.filter(differs).group_by("file", maintain_order=True):
                refuse(
                    rejects.from_events(lost, "symbol", RejectReason.BAD_ROW, detail), files[int(str(file))]
                )
        yield frame.filter(last)
    for file, count in within.items():
        if count > max(rows[file] // 4, 1):
            raise InputError(
                f"{files[file]}: {count:,} of {rows[file]:,} closes share a symbol and a time with another: "
                "set input.columns.symbol, or input.columns.time, to the column that tells them apart"
            )
    for file, count in sorted(copies.items()):
        log.info("%s: %s closes are repeated, and are read once", files[file], f"{count:,}")
    for file, count in sorted(overruled.items()):
        log.warning(
            "%s: rejected %s closes, for which a later row gives another price", files[file], f"{count:,}"
        )


def single_actions(frames: Iterable[pl.DataFrame], files: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Drop repeats of a split or a dividend, and warn of a position that is given twice at one time."""
    for frame in frames:
        action = pl.col("type").is_in(["split", "dividend"])
        copy = frame.select(action & ~pl.struct(*REFERENCE).is_first_distinct()).to_series()
        for file, count in _by_file(frame.filter(copy)).items():
            log.info("%s: %d splits or dividends are repeated, and are read once", files[file], count)
        repeated = frame.filter(pl.col("type") == "position").filter(pl.len().over(_HOLDING) > 1)
        if repeated.height:
            row = repeated.row(-1, named=True)
            when = f" at {iso_instant(row['ts'])}" * (row["ts"] > 0)
            log.warning(
                "%s, line %d: %s is in book %s again%s: a row is the whole holding, so the last stands",
                *(files[row["file"]], row["line"], row["symbol"], row["book"], when),
            )
        yield frame.filter(~copy)


def _by_file(frame: pl.DataFrame) -> dict[int, int]:
    return dict(frame["file"].value_counts().iter_rows())
