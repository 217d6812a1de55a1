"""DCC on 500 assets beside arch on their margins alone, and how a factor model's update grows."""

from functools import partial

import numpy as np
from arch import arch_model

from benchmarks.harness import Result, cpu_seconds, main, speedup
from engine.base.arrays import Floats
from engine.estimation.multivariate.base import Panel
from engine.estimation.multivariate.fit import estimator_of, fit_jointly

UPDATES = 300


def simulated(assets: int, days: int) -> Panel:
    """Simulate returns in percent, with GARCH margins and correlations that rise and fall together."""
    random = np.random.default_rng(0)
    loading = 0.6 + 0.15 * np.sin(np.arange(days) / 100)[:, None]
    shocks = loading * random.standard_normal((days, 1))
    returns = shocks + np.sqrt(1 - loading**2) * random.standard_normal((days, assets))
    variance = np.ones(assets)
    for day in returns:
        day *= np.sqrt(variance)
        variance = 0.02 + 0.08 * day**2 + 0.9 * variance
    return Panel(returns, [str(number) for number in range(assets)])


def fit_dcc(panel: Panel) -> None:
    assert fit_jointly("dcc", panel).summary.converged


def arch_margins(returns: Floats) -> None:
    for column in returns.T:
        arch_model(column, mean="Zero").fit(disp="off")


def update_seconds(model: str, assets: int) -> float:
    panel, joint = simulated(assets, 2 * UPDATES), estimator_of(model).model
    params = fit_jointly(model, panel).params
    state = joint.filter(params, panel.returns)

    def update() -> None:
        for day in panel.returns[:UPDATES]:
            joint.step(params, state, day)

    return min(cpu_seconds(update) for _ in range(3)) / UPDATES


def run(full: bool) -> list[Result]:
    panel = simulated(500, 3000)
    name, rounds = "dcc on 500 assets and 3,000 days, against arch on the margins", 3 if full else 1
    results = [speedup(name, partial(fit_dcc, panel), partial(arch_margins, panel.returns), 1.0, rounds)]
    for model in ("factor-garch", "o-garch", "factor-msv"):
        small, large = update_seconds(model, 500), update_seconds(model, 5000)
        note = f"{small * 1e6:.0f} and {large * 1e6:.0f} µs; linear growth is at most 10"
        results.append(
            Result(f"{model} update, 5,000 assets over 500", large / small, at_most=10.0, note=note)
        )
    return results


if __name__ == "__main__":
    main(run)
