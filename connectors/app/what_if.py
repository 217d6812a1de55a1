"""`riskfeed what-if`: tries proposed trades on the books as some files or a state file leave them."""

import logging
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from connectors.app.progress import ProgressBars, no_progress
from connectors.app.replay import open_engine, replay
from connectors.config.settings import Settings
from connectors.files.state_file import read_state_file
from engine.base.errors import InputError
from engine.base.jobs import InlineWorkers
from engine.books.holdings import ancestry
from engine.books.reference import book_path
from engine.books.what_if import Trade
from engine.pipeline.book_stage import BookStage
from engine.records.asset import REJECTED

log = logging.getLogger(__name__)


def what_if(
    source: Sequence[Path] | Path,
    settings: Settings,
    book: str | None,
    trades: Sequence[Trade],
    *,
    history: Sequence[Path] | None = None,
    progress: ProgressBars = no_progress,
) -> pl.DataFrame:
    """Return VaR and ES before and after the trades, for the book that trades and each book above it.

    `source` is the files to replay, or one state file.
    """
    stage = (
        _restored(source, settings)
        if isinstance(source, Path)
        else _replayed(source, settings, history, progress)
    )
    books = reversed(ancestry(book_path(book) if book else _only_book(stage.books)))
    return pl.concat((stage.what_if(name, trades) for name in books), how="vertical_relaxed")


def _replayed(
    files: Sequence[Path], settings: Settings, history: Sequence[Path] | None, progress: ProgressBars
) -> BookStage:
    with open_engine(files, settings, history, progress) as (inputs, engine), progress("Replaying") as update:
        rejected = sum(records[REJECTED].height for records in replay(inputs, engine, update))
    if rejected:
        log.warning("%d records were rejected and are not in these figures: replay lists them", rejected)
    return engine.book


def _restored(path: Path, settings: Settings) -> BookStage:
    stage, state = BookStage(settings, InlineWorkers()), read_state_file(path).state
    try:
        stage.restore(state["book"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return stage


def _only_book(books: list[str]) -> str:
    innermost = [book for book in books if not any(other.startswith(f"{book}/") for other in books)]
    if not innermost:
        raise InputError("the input has no positions")
    if len(innermost) > 1:
        raise InputError(f"choose a book with --book: {', '.join(books)}")
    return innermost[0]
