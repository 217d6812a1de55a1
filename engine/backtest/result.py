"""What a backtest found: all that the report is written from."""

from dataclasses import dataclass

import polars as pl

from engine.backtest.options import OptionResults
from engine.books.settings import BookStageSettings
from engine.records.topic import Records


@dataclass(frozen=True)
class SymbolCharts:
    """One symbol's charts as SVG, drawn while its trials were in memory."""

    returns: str
    volatility: str


@dataclass(frozen=True)
class Backtest:
    """The result of a backtest: the scores, and the records and charts that the report shows."""

    settings: BookStageSettings
    scores: pl.DataFrame  # rows of `SCORES`, for symbols and for books
    daily: pl.DataFrame  # `DAILY`: the long side's breaches by day, over all symbols
    records: Records  # `vrp`, `correlations`, each day's last `books`, and `suspect_split` and `feed` alerts
    symbols: tuple[str, ...]  # all that published a figure, scored or not
    rejected: dict[str, int]  # input left out, by reason
    charts: dict[str, SymbolCharts]  # of the symbols that were scored
    options: OptionResults
