"""`riskfeed backtest`: replays files, scores what the engine published, and writes the report."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from connectors.app.progress import ProgressBars, no_progress
from connectors.app.replay import open_engine, replay
from connectors.app.symbol_store import SymbolStore
from connectors.config.settings import Settings
from connectors.report.document import report
from connectors.report.symbol_charts import draw
from engine.backtest import assets, books, verdict
from engine.backtest.options import OptionScorer
from engine.backtest.result import Backtest, SymbolCharts
from engine.backtest.scores import NO_SCORES, score
from engine.base.errors import InputError
from engine.books.settings import BookStageSettings
from engine.market.actions import Action
from engine.market.calendars import calendar_named
from engine.records.asset import ALERTS, REJECTED, RISK
from engine.records.books import BOOKS
from engine.records.correlations import CORRELATIONS
from engine.records.options import VRP
from engine.records.topic import Records

_PARTS_TO_ADD_UP = 32


def backtest_files(
    files: Sequence[Path],
    settings: Settings,
    out: Path,
    *,
    history: Sequence[Path] | None = None,
    progress: ProgressBars = no_progress,
) -> Backtest:
    """Backtest the files, write report.html and scores.parquet to `out`, and return what was found."""
    with open_engine(files, settings, history, progress) as (inputs, engine), _scratch(out) as scratch:
        backtester = Backtester(inputs.settings, Path(scratch))
        with progress("Replaying") as update:
            for records in replay(inputs, engine, update):
                backtester.add(records)
        with progress("Scoring") as update:
            backtest = backtester.finish(engine.actions_of, update)
    backtest.scores.write_parquet(out / "scores.parquet")
    (out / "report.html").write_text(report(backtest), encoding="utf-8")
    return backtest


def _scratch(out: Path) -> TemporaryDirectory[str]:
    """Make a temporary folder inside `out`, so that an unwritable `out` fails before the work."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        return TemporaryDirectory(prefix=".backtest-", dir=out)
    except OSError as error:
        raise InputError(f"--out {out}: cannot write to this folder: {error.strerror}") from None


class Backtester:
    """Turns a replay's records into a `Backtest`, with one symbol's history in memory at a time."""

    def __init__(self, settings: BookStageSettings, scratch: Path) -> None:
        self._settings, self._store = settings, SymbolStore(scratch)
        self._kept, self._options = Records(), OptionScorer()
        self._symbols: set[str] = set()
        self._rejected: Counter[str] = Counter()

    def add(self, records: Records) -> None:
        """Take the replay's next records, and keep what the scores and the report need."""
        if (risk := records[RISK]).height:
            self._symbols.update(risk["symbol"].unique())
            self._store.add(assets.needed(risk, self._settings))
        self._options.add(records)
        self._kept.add(VRP, records[VRP])
        self._kept.add(CORRELATIONS, records[CORRELATIONS])
        self._kept.add(BOOKS, _last_of_each_day(records[BOOKS]))
        self._kept.add(ALERTS, records[ALERTS].filter(kind="suspect_split"))
        self._rejected.update(dict(records[REJECTED]["reason"].value_counts().iter_rows()))

    def finish(
        self, actions_of: Callable[[str], Sequence[Action]], on_progress: Callable[[int, int], None]
    ) -> Backtest:
        """Score every symbol, book and option hedge, and draw each symbol's charts.

        Call it only once the replay is over, since a split may be announced long after it took effect.
        """
        symbols, scores, daily = tuple(sorted(self._symbols)), [NO_SCORES], [verdict.NO_DAILY]
        charts: dict[str, SymbolCharts] = {}
        for done, (symbol, risk) in enumerate(self._store.by_symbol()):
            on_progress(done, len(symbols))
            trials = assets.trials(risk, self._settings.calendar_of(symbol), actions_of(symbol))
            if trials.is_empty():
                continue
            scores += [score(trials, "symbol"), score(assets.as_short(trials), "symbol", "short")]
            charts[symbol] = draw(symbol, trials, self._settings.risk, len(symbols))
            daily.append(verdict.by_day(trials))
            daily = daily if len(daily) < _PARTS_TO_ADD_UP else [verdict.added_up(daily)]
        kept = Records()
        for topic, frame in self._kept:
            kept.add(topic, _last_of_each_day(frame) if topic is BOOKS else frame)
        scores.append(score(books.trials(kept[BOOKS], calendar_named(self._settings.calendar)), "book"))
        table = pl.concat(scores).sort("book", "symbol", maintain_order=True)
        options = self._options.finish(actions_of)
        return Backtest(
            self._settings, table, verdict.added_up(daily), kept, symbols, self._rejected, charts, options
        )


def _last_of_each_day(books: pl.DataFrame) -> pl.DataFrame:
    return books.filter(pl.col("ts") == pl.col("ts").max().over("book", "day")) if books.height else books
