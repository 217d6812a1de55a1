"""`riskfeed what-if`: a book's risk at the end of some files, before and after proposed trades."""

import datetime as dt
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.cli.common import Config, History, Sets, configure, progress
from connectors.render.text_table import aligned
from engine.base.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from engine.books.what_if import Trade

_FORMS = '"SPY=-100" or "SPX 2019-06-21 2900 put=10x100"'
_TRADE = re.compile(
    r"(?P<symbol>.+?)(?: +(?P<expiry>\S+) +(?P<strike>\S+) +(?P<right>call|put))? *"
    r"= *(?P<quantity>[^=x ]+)(?: *x *(?P<multiplier>[^= ]+))?"
)


def command(
    trades: Annotated[
        list[str],
        typer.Option(
            "--trade",
            metavar="INSTRUMENT=QUANTITY",
            help=f"A proposed trade, such as {_FORMS}, where x100 is the multiplier. Repeatable.",
        ),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Files of prices, quotes and positions to replay."),
    ] = None,
    book: Annotated[
        str | None, typer.Option(help="The book that trades; needed if there are several.")
    ] = None,
    history: History = None,
    from_state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use the state that `replay --save-state` wrote, not files."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each row.")] = False,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Show how proposed trades would change a book's VaR and ES, and those of the books above it."""
    if bool(files) == bool(from_state):
        raise InputError("give either files to replay or --from-state (see riskfeed what-if --help)")
    proposed = [parse_trade(text) for text in trades]
    settings = configure(config, [*(sets or []), "books.details=off"])

    from connectors.app.what_if import what_if

    figures = what_if(from_state or files or [], settings, book, proposed, history=history, progress=progress)
    print("\n".join(map(json.dumps, figures.iter_rows(named=True))) if as_json else _table(figures))


def parse_trade(text: str) -> "Trade":
    from engine.books.what_if import Trade

    match = _TRADE.fullmatch(text.strip()) if len(text) < 500 else None
    try:
        if match is None:
            raise ValueError(text)
        numbers = {name: float(match[name]) for name in ("quantity", "strike", "multiplier") if match[name]}
        expiry = match["expiry"]
        if expiry:
            expiry = (dt.datetime if "T" in expiry else dt.date).fromisoformat(expiry)
    except ValueError:
        raise InputError(f"--trade {text[:80]!r} is not like {_FORMS}") from None
    return Trade(match["symbol"], expiry=expiry, right=match["right"], **numbers)  # type: ignore[arg-type]


def _table(figures: "pl.DataFrame") -> str:
    rows = [
        ["book", "model", "horizon", "level", "VaR", "after", "change", "ES", "after", "change", "status"]
    ]
    forms = (",.0f", ",.0f", "+,.0f") * 2
    for book, model, horizon, level, *money, status in figures.iter_rows():
        cells = ["?" if x is None else format(x, form) for x, form in zip(money, forms, strict=True)]
        rows.append([book, model, horizon, f"{level:g}", *cells, status])
    return aligned(rows, text_columns=(0, 1, 2, 10))
