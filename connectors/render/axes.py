"""Where an axis has its ticks, and what they say."""

import math

import numpy as np

from engine.base.clock import DAY, HOUR, MINUTE, SECOND

Ticks = list[tuple[float, str]]

_CLOCK_STEPS = [SECOND * n for n in (1, 5, 15, 30)] + [MINUTE * n for n in (1, 5, 15, 30)]
_CLOCK_STEPS += [HOUR * n for n in (1, 2, 3, 6, 12)] + [DAY * n for n in (1, 2, 7, 14)]
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 36, 60, 120, 240, 600)


def number_ticks(low: float, high: float, most: int, percent: bool = False) -> Ticks:
    """Return ticks at round numbers from `low` to `high`, with at most `most` steps between them."""
    rough = (high - low) / most
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    values = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return [(value, _label(value, step, percent).replace("-", "−")) for value in values]


def time_ticks(low: float, high: float, most: int) -> Ticks:
    """Return ticks at round times or dates from `low` to `high`, which are in UTC nanoseconds."""
    rough = (high - low) / most
    if rough <= _CLOCK_STEPS[-1]:
        step = next(step for step in _CLOCK_STEPS if step >= rough)
        instants = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
        shown = slice(0, 10) if step >= DAY else slice(5, 16) if step >= HOUR else slice(11, 19)
        return [(float(ns), str(np.datetime64(int(ns), "ns"))[shown].replace("T", " ")) for ns in instants]
    every = next((n for n in _MONTH_STEPS if n * 30.5 * DAY >= rough), _MONTH_STEPS[-1])
    first, last = (np.datetime64(int(ns), "ns").astype("M8[M]").astype(int) for ns in (low, high))
    months = [np.datetime64(int(n), "M") for n in range(first + 1, last + 1) if n % every == 0]
    return [(float(m.astype("M8[ns]").astype(int)), str(m)[: 4 if every >= 12 else 7]) for m in months]


def _label(value: float, step: float, percent: bool) -> str:
    if percent:
        return f"{value:.{max(0, -math.floor(math.log10(step * 100) + 1e-9))}%}"
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if step >= size and value:
            return f"{value / size:,.0f}{suffix}"
    return f"{value:,.{max(0, -math.floor(math.log10(step) + 1e-9))}f}"
