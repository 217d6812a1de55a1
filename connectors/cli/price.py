"""`riskfeed price`: an option's price, Greeks and implied volatility."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from connectors.cli.common import Config, Sets, configure
from engine.base.errors import InputError

Model = Literal["black-scholes", "heston", "merton", "hull-white", "duan"]


def command(
    strike: Annotated[list[float], typer.Option(metavar="K", help="The strike. Repeatable.")],
    days: Annotated[float, typer.Option(metavar="D", help="Calendar days to expiry; fractions count.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="Quotes, whose last chain gives the surface or the calibration; "
            "for hull-white and duan, daily prices.",
        ),
    ] = None,
    right: Literal["call", "put"] = "call",
    style: Literal["european", "american"] = "european",
    model: Model = "black-scholes",
    spot: Annotated[float | None, typer.Option(metavar="S", help="By default, from the files.")] = None,
    vol: Annotated[float | None, typer.Option(metavar="V", help="The volatility, as a decimal.")] = None,
    price: Annotated[
        float | None, typer.Option(metavar="P", help="A price to imply the volatility of.")
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="heston: v0, kappa, theta, xi, rho. merton: vol, intensity, jump_mean, jump_vol. "
            "duan: risk_premium. Repeatable.",
        ),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="R", help="A decimal; by default options.rate.")
    ] = None,
    dividend_yield: Annotated[
        float | None, typer.Option(metavar="Q", help="A decimal; by default what quotes imply, or 0.")
    ] = None,
    dividend: Annotated[
        list[str] | None, typer.Option(metavar="DAYS=AMOUNT", help="A cash dividend. Repeatable.")
    ] = None,
    symbol: Annotated[str | None, typer.Option(metavar="NAME", help="If the files hold several.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each strike.")] = False,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Price an option. Vega is per volatility point, and theta per calendar day."""
    from connectors.app.price import PriceRequest, price_options

    settings = configure(config, sets)
    request = PriceRequest(
        model=model,
        right=right,
        style=style,
        strikes=strike,
        days=days,
        spot=spot,
        vol=vol,
        price=price,
        params=dict(_named_numbers("--param", param)),
        rate=settings.options.rate if rate is None else rate,
        dividend_yield=dividend_yield,
        dividends=[
            (_number("--dividend", when), cash) for when, cash in _named_numbers("--dividend", dividend)
        ],
        files=files or [],
        symbol=symbol,
    )
    rows = price_options(request, settings)
    print("\n".join(json.dumps(row, allow_nan=False) for row in rows) if as_json else _table(rows))


def _named_numbers(flag: str, texts: list[str] | None) -> list[tuple[str, float]]:
    pairs = [text.partition("=") for text in texts or ()]
    return [(name.strip(), _number(f"{flag} {name}", value)) for name, _, value in pairs]


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a number (see riskfeed price --help)") from None


def _table(rows: list[dict[str, Any]]) -> str:
    first, names = rows[0], ("strike", "price", "iv", "delta", "gamma", "vega", "theta")
    params = "".join(f", {name} {value:.4g}" for name, value in first["params"].items())
    title = "{style} {right}, {days:g} days, spot {spot:g}: {model}".format_map(first) + params
    cells = [names, *(["-" if row[name] is None else f"{row[name]:.6g}" for name in names] for row in rows)]
    return "\n".join([title, *("".join(f"{cell:>13}" for cell in line) for line in cells)])
