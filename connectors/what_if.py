"""The work of `riskfeed what-if`: the books as the files or a saved state leave them, then the trades."""

import logging
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from connectors.cli.common import progress
from connectors.files.inputs import open_inputs, read_history
from connectors.files.replay import replay
from connectors.service.saved_state import read_state_file, unpack_state_file
from connectors.settings import Settings
from connectors.workers import OFFLINE_PATIENCE, ProcessWorkers
from engine.base.errors import InputError
from engine.base.jobs import InlineWorkers
from engine.books.holdings import ancestry
from engine.books.reference import book_path
from engine.books.what_if import Trade
from engine.pipeline.book_stage import BookStage
from engine.pipeline.engine import Engine
from engine.records.asset import REJECTED

log = logging.getLogger(__name__)


def replayed(files: list[Path], history: list[Path] | None, settings: Settings) -> BookStage:
    with (
        open_inputs(files, settings) as inputs,
        ProcessWorkers(settings.workers, OFFLINE_PATIENCE) as workers,
    ):
        engine = Engine(inputs.settings, workers, read_history(history, settings))
        with progress("Replaying") as update:
            rejected = sum(records[REJECTED].height for records in replay(inputs, engine, update))
    if rejected:
        log.warning("%d records were rejected and are not in these figures: replay lists them", rejected)
    return engine.book


def restored(path: Path, settings: Settings) -> BookStage:
    stage, state = BookStage(settings, InlineWorkers()), unpack_state_file(read_state_file(path))
    try:
        stage.restore(state["book"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return stage


def before_and_after(stage: BookStage, book: str | None, trades: Sequence[Trade]) -> pl.DataFrame:
    """Of the book that trades, and then of each book above it."""
    books = reversed(ancestry(book_path(book) if book else _only_book(stage.books)))
    return pl.concat((stage.what_if(name, trades) for name in books), how="vertical_relaxed")


def _only_book(books: list[str]) -> str:
    innermost = [book for book in books if not any(other.startswith(f"{book}/") for other in books)]
    if not innermost:
        raise InputError("the input has no positions")
    if len(innermost) > 1:
        raise InputError(f"choose a book with --book: {', '.join(books)}")
    return innermost[0]
