"""Forward filtering and backward sampling with particles (Godsill, Doucet and West 2004)."""

import numpy as np

from engine.base.arrays import Floats, Floats32
from engine.models.sv.law import Law, log_density, news, own_std_dev

PATHS = 100
MIN_SHOCK = 1e-4  # a transition needs a density


def sample_paths(law: Law, series: Floats, clouds: Floats32, key: np.uint64) -> Floats32:
    """Return draws of h given every return, with shape [day, path].

    `clouds` has the forward filter's centres and weights before each return, with shape [day, 2, particle].
    """
    generator = np.random.Generator(np.random.Philox(int(key)))
    paths = np.empty((len(series), PATHS), np.float32)
    for t in reversed(range(len(series))):
        centres, weights = clouds[t]
        h = centres + _shock(law, series[t - 1] if t else np.nan) * generator.standard_normal(len(centres))
        logs, ahead = np.log(weights, dtype=np.float64), law.phi * h
        if not np.isnan(series[t]):
            errors = series[t] * np.exp(-0.5 * (law.level + h))
            logs += log_density(errors**2, law.nu) - 0.5 * h
            ahead += law.sigma * law.rho * news(errors, law.nu)
        odds = np.tile((logs - logs.max()).astype(np.float32), (PATHS, 1))
        if t + 1 < len(series):
            odds -= 0.5 * ((paths[t + 1, :, None] - ahead.astype(np.float32)) / _shock(law, series[t])) ** 2
        totals = np.exp(np.maximum(odds - odds.max(axis=1, keepdims=True), -60)).cumsum(axis=1)
        paths[t] = h[(totals < totals[:, -1:] * generator.random((PATHS, 1), np.float32)).sum(axis=1)]
    return paths


def _shock(law: Law, last_return: float) -> float:
    """Return the standard deviation of h about a particle's centre, on the day after `last_return`."""
    return float(max(law.sigma if np.isnan(last_return) else own_std_dev(*law[2:]), MIN_SHOCK))
