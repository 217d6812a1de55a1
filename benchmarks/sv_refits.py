"""Which estimator should refit `sv-particle`: out-of-sample VaR on the stock panel, by `ml` and by `qml`."""

import numpy as np

from benchmarks.harness import Result, main
from benchmarks.rolling import Panel, forecasts

LEVELS = (0.99, 0.95)


def _scores(panel: Panel, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each stock's quantile loss as [stock, level], and the share of days breached at each level."""
    spec = f"sv-particle(method={method})"
    var = forecasts(panel, models=[spec], primary=spec, levels=LEVELS)[:, :, 0, 0, :, 0]
    excess = panel.losses()[..., None] - var
    return (excess * (np.array(LEVELS) - (excess <= 0))).mean(axis=0), (excess > 0).mean(axis=(0, 1))


def run(full: bool) -> list[Result]:
    panel = Panel.read(None if full else 12)
    (exact, exact_rates), (quasi, quasi_rates) = _scores(panel, "ml"), _scores(panel, "qml")
    return [
        Result(
            f"sv-particle at {level:.0%}: loss refitted by ml over loss by qml",
            float((exact / quasi)[:, k].mean()),
            note=f"{len(panel.names)} stocks; breached {exact_rates[k]:.2%} and {quasi_rates[k]:.2%}",
        )
        for k, level in enumerate(LEVELS)
    ]


if __name__ == "__main__":
    main(run)
