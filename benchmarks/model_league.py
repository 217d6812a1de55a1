"""Each single-asset model's cost, and its out-of-sample quantile loss on the stock panel over that of gjr."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Result, cpu_seconds, main
from benchmarks.rolling import WINDOW, Panel, forecasts
from engine.base.arrays import Floats
from engine.estimation.fit import fit
from engine.models.base import Filters
from engine.models.catalogue import MODELS, model_named

LEVELS = (0.99, 0.95)
BASELINE = "gjr"
VARIANTS = ("gjr(dist=t)", "ewma(decay=0.94)", "sv-particle(leverage=true,dist=t,method=ml)")
SYMBOLS_STEPPED, DAYS_STEPPED = 512, 20


def costs(spec: str, panel: Panel) -> list[Result]:
    """Time one symbol's update, in a batch as at a close, and a fit without standard errors.

    The fit's time is the median over five stocks.
    """
    model, windows = model_named(spec), panel.returns[-WINDOW:, :5].T.copy()
    params = fit(model, windows[0], errors=False).vector(model)
    fitting = np.median([cpu_seconds(partial(fit, model, returns, errors=False)) for returns in windows])
    rows, state = np.arange(SYMBOLS_STEPPED), model.filter(params, windows[0], np.uint64(0)).state
    filters = Filters(np.tile(params, (len(rows), 1)), np.tile(state, (len(rows), 1)), rows.astype(np.uint64))
    days = [
        (windows[0, day : day + len(rows)], np.full(len(rows), WINDOW + day)) for day in range(DAYS_STEPPED)
    ]
    stepping = np.median([cpu_seconds(partial(model.step, filters, rows, *day)) for day in days])
    return [
        Result(f"{spec}: ns an update", 1e9 * stepping / len(rows)),
        Result(f"{spec}: ms a fit", 1e3 * fitting),
    ]


def quantile_loss(spec: str, panel: Panel) -> Floats:
    """Return the mean quantile loss of the model's one-day VaR, with shape [stock, level]."""
    var = forecasts(panel, models=[spec], levels=LEVELS)[:, :, 0, 0, :, 0]
    beyond = panel.losses()[..., None] - var
    return np.mean(beyond * ((beyond > 0) - (1 - np.array(LEVELS))), axis=0)


def ranking(specs: list[str], panel: Panel) -> Iterator[Result]:
    baseline, count = quantile_loss(BASELINE, panel), len(panel.names)
    for spec in specs:
        for level, ratios in zip(LEVELS, (quantile_loss(spec, panel) / baseline).T, strict=True):
            note = f"standard error {ratios.std(ddof=1) / np.sqrt(count):.3f}"
            yield Result(
                f"{spec}: loss over {BASELINE}'s at {level:.0%}, {count} stocks", ratios.mean(), note=note
            )


def subset(panel: Panel) -> Panel:
    """Return every eighth stock. Neither score-t's form nor the blend's constants were chosen on these."""
    return Panel(panel.names[1::8], panel.days, panel.returns[:, 1::8])


def results(full: bool) -> Iterator[Result]:
    panel = Panel.read()
    specs = [*MODELS, *VARIANTS] if full else ["garch", "score-t"]
    yield from ranking([spec for spec in specs if spec != BASELINE] + ["blend"] * full, subset(panel))
    for spec in specs:
        yield from costs(spec, panel)


def run(full: bool) -> list[Result]:
    return list(results(full))


if __name__ == "__main__":
    main(results)
