"""One-day VaR on the stock panel, out of sample: against arch's GJR-t, and beside Cantin's tables.

The targets are for all 187 stocks, so only `--full` judges them.
"""

import numpy as np

from benchmarks.harness import Result, main
from benchmarks.rolling import REFIT_EVERY, WINDOW, Panel, forecasts
from engine.backtest.comparison import quantile_losses
from engine.backtest.coverage import independence, kupiec
from engine.base.arrays import Floats

LEVELS = (0.99, 0.95, 0.8)
MODELS = ("blend", "gjr", "score-t", "sv-kalman", "garch", "historical")
LOSS_TARGETS, REJECTION_TARGETS = (0.985, 0.99), (0.095, 0.06)
HALVES = {"all stocks": slice(None), "tuning half": slice(0, None, 2), "held-out half": slice(1, None, 2)}
YEAR = 250
# Cantin's tables 2 to 4, on 1,489 stocks in 2021: by level, the shares that Kupiec's test and the
# independence test reject, and the α-criterion.
CANTIN = {
    "sv-kalman": ((0.208, 0.017, 0.171), (0.187, 0.056, 0.467), (0.148, 0.093, 0.960)),
    "garch": ((0.107, 0.013, 0.199), (0.105, 0.044, 0.486), (0.123, 0.077, 0.966)),
    "historical": ((0.410, 0.017, 0.155), (0.349, 0.083, 0.464), (0.303, 0.091, 0.965)),
}


def run(full: bool) -> list[Result]:
    panel = Panel.read(None if full else 12)
    losses, ours = panel.losses(), forecasts(panel, models=MODELS, levels=LEVELS)[:, :, :, 0, :, 0]
    peer = np.stack([_arch_var(returns) for returns in panel.returns.T], axis=1)
    results = []
    for index, level in enumerate(LEVELS[:2]):
        var, theirs = ours[:, :, 0, index], peer[:, :, index]
        ratios = _loss(losses, var, level) / _loss(losses, theirs, level)
        rejected, peer_rejected = (_rejected(losses > each, level)[0] for each in (var, theirs))
        for half, stocks in HALVES.items():
            name = f"blend at {level:.0%}, {half} ({len(ratios[stocks])})"
            targets = (LOSS_TARGETS[index], REJECTION_TARGETS[index]) if full else (None, None)
            breached = f"breached {(losses > var)[:, stocks].mean():.2%}"
            arch = f"arch's GJR-t {peer_rejected[stocks].mean():.3f}"
            results += [
                Result(
                    f"{name}: loss over arch's GJR-t", ratios[stocks].mean(), None, targets[0], note=breached
                ),
                Result(f"{name}: Kupiec rejects", rejected[stocks].mean(), None, targets[1], note=arch),
            ]
    _print_cantin(losses, ours, peer)
    return results


def _arch_var(returns: Floats) -> Floats:
    """Return the VaR of arch's GJR-t, with shape [day, level].

    The model has arch's default constant mean, and takes returns in percent as arch asks.
    """
    from arch import arch_model

    parts = []
    for start in range(WINDOW, len(returns), REFIT_EVERY):
        model = arch_model(100 * returns[start - WINDOW : start + REFIT_EVERY], o=1, dist="t", rescale=False)
        params = model.fit(last_obs=WINDOW, disp="off", show_warning=False).params
        sigmas = np.asarray(model.fix(params).conditional_volatility)[WINDOW:]
        quantiles = model.distribution.ppf(1 - np.array(LEVELS), [params["nu"]])
        parts.append(-np.expm1((params["mu"] + np.outer(sigmas, quantiles)) / 100))
    return np.concatenate(parts)


def _loss(losses: Floats, var: Floats, level: float) -> Floats:
    return quantile_losses(losses, var, 1 - level).mean(axis=0)


def _rejected(hits: np.ndarray, level: float) -> Floats:
    """Return each stock's share of whole years that Kupiec's test and the independence test reject at 5%."""
    years = hits[: len(hits) // YEAR * YEAR].T.reshape(hits.shape[1], -1, YEAR)
    tests = [[(kupiec(year.sum(), YEAR, 1 - level), independence(year)) for year in stock] for stock in years]
    return (np.array(tests)[..., 1] < 0.05).mean(axis=1).T


def _print_cantin(losses: Floats, ours: Floats, peer: Floats) -> None:
    for index, level in enumerate(LEVELS):
        print(f"\nCantin's table {index + 2}, tail {1 - level:.0%}; his figures in brackets")
        print(f"{'':12}{'Kupiec':>16}{'independence':>16}{'α-criterion, %':>16}{'loss over arch':>16}")
        for column, model in enumerate(MODELS):
            var = ours[:, :, column, index]
            loss = _loss(losses, var, level)
            figures = (*_rejected(losses > var, level).mean(axis=1), 100 * loss.mean())
            his = [f" [{x:.3f}]" for x in CANTIN[model][index]] if model in CANTIN else [" " * 8] * 3
            cells = "".join(f"{mine:8.3f}{beside}" for mine, beside in zip(figures, his, strict=True))
            print(f"{model:12}{cells}{(loss / _loss(losses, peer[:, :, index], level)).mean():16.3f}")
    print()


if __name__ == "__main__":
    main(run)
