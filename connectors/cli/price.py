"""`riskfeed price`: an option's price, Greeks and implied volatility."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from connectors.cli.common import Config, Sets, configure
from engine.base.errors import InputError

Model = Literal["black-scholes", "heston", "merton", "hull-white", "duan"]


def command(
    strike: Annotated[list[float], typer.Option(metavar="K", help="The option's strike. Repeatable.")],
    days: Annotated[
        float, typer.Option(metavar="D", help="The calendar days to expiry, which may have a fraction.")
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="Files of option quotes, whose last chain gives the surface or the calibration; "
            "for hull-white and duan, files of daily prices.",
        ),
    ] = None,
    right: Annotated[Literal["call", "put"], typer.Option(help="The option's right.")] = "call",
    style: Annotated[
        Literal["european", "american"], typer.Option(help="The style of exercise.")
    ] = "european",
    model: Annotated[Model, typer.Option(help="The pricing model.")] = "black-scholes",
    spot: Annotated[
        float | None,
        typer.Option(metavar="S", help="The underlying's price; by default taken from the files."),
    ] = None,
    vol: Annotated[float | None, typer.Option(metavar="V", help="The volatility, as a decimal.")] = None,
    price: Annotated[
        float | None,
        typer.Option(metavar="P", help="The option's price, from which to imply the volatility."),
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="A parameter of the model. heston takes v0, kappa, theta, xi and rho; "
            "merton takes vol, intensity, jump_mean and jump_vol; duan takes risk_premium. Repeatable.",
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="R", help="The interest rate, as a decimal; by default options.rate."),
    ] = None,
    dividend_yield: Annotated[
        float | None,
        typer.Option(
            metavar="Q", help="The dividend yield, as a decimal; by default what the quotes imply, or 0."
        ),
    ] = None,
    dividend: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DAYS=AMOUNT",
            help="A cash dividend: the days to its ex-date, and its amount. Repeatable.",
        ),
    ] = None,
    symbol: Annotated[
        str | None, typer.Option(metavar="NAME", help="The underlying to price, if the files hold several.")
    ] = None,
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
