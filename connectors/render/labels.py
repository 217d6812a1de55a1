"""What the report's sections agree on: which figure leads, and how things are named."""

from collections.abc import Iterable, Sequence

from engine.backtest.assets import STAND_IN
from engine.base.clock import DAY, duration_ns
from engine.risk.settings import RiskSettings

_NAMES_SHOWN = 8


def leading_horizon(horizons: Iterable[str]) -> str:
    """Return the horizon that the report leads with: one day, or else the nearest to it."""
    return min(horizons, key=lambda horizon: abs(duration_ns(horizon) - DAY))


def leading_model(models: Iterable[str], settings: RiskSettings) -> str:
    """Return the model that the report leads with: the primary if it is among `models`.

    Otherwise it is the first configured model among them, or else the stand-in.
    """
    scored = set(models)
    return next(model for model in (settings.primary, *settings.models, STAND_IN) if model in scored)


def figure_name(model: str, horizon: str, level: float) -> str:
    owner = "the warming" if model == STAND_IN else f"{model}'s"
    return f"{owner} {horizon} {percent(level)} VaR"


def percent(level: float) -> str:
    return f"{level * 100:g}%"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 book" or "2 books"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Join the first few names with commas, and say how many more there are."""
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
