"""`sv-liu-west`: the log-normal model, learning its level, φ and σ as it filters (Liu and West 2001).

The fitted parameters are the centre of the particles' prior. Forecasts past the first day use the
posterior means of what has been learned.
"""

import numpy as np

from engine.base.arrays import Array, Floats, Ints
from engine.models.base import Filtered, Filters, Mixture
from engine.models.sv import liu_west_filter as lw
from engine.models.sv import particle_filter
from engine.models.sv.base import LEVEL, PHI, SIGMA, SvModel
from engine.models.sv.law import H_CEILING, H_FLOOR
from engine.models.sv.particle import SvParticle, day_batch, series_batch

# The prior's standard deviations in level, atanh φ and log σ: about the spread of these over stocks.
PRIOR = np.array([[0.5], [0.4], [0.35]])


class SvLiuWest(SvModel):
    """The stochastic volatility model whose particle filter learns its parameters, `sv-liu-west`."""

    name = "sv-liu-west"
    state_dtype = np.float32

    def __init__(
        self, dist: str = "normal", particles: int = 1024, discount: float = 0.99, spread: float = 1.0
    ):
        """Set the options.

        `spread` scales the prior's standard deviations, and at 0 nothing is learned. A lower `discount`
        jitters the parameters more.
        """
        if not (0.8 <= discount <= 1 and 0 <= spread <= 5):
            raise ValueError("discount must be from 0.8 to 1, and spread from 0 to 5")
        self.declare([LEVEL, PHI, SIGMA], dist)
        self.fixed = SvParticle(dist, particles=particles)
        self.state_size = lw.ROWS * particles + lw.FIELDS
        self.shrinkage, self.spread = (3 * discount - 1) / (2 * discount), spread

    def _started(self, params: Floats, key: np.uint64) -> Array:
        count = self.fixed.particles
        draws = np.random.Generator(np.random.Philox(int(key))).standard_normal((4, count))
        centre = [[0.0], [np.arctanh(params[1])], [np.log(max(params[2], 1e-6))]]
        level, atanh_phi, log_sigma = centre + self.spread * PRIOR * draws[:3]
        atanh_phi = np.clip(atanh_phi, -lw.LARGEST_ATANH, lw.LARGEST_ATANH)
        log_sigma = np.minimum(log_sigma, lw.LARGEST_LOG_SIGMA)
        h = np.clip(level + params[2] / np.sqrt(1 - params[1] ** 2) * draws[3], H_FLOOR, H_CEILING)
        mean_exp = np.exp(level + np.tanh(atanh_phi) * (h - level) + 0.5 * np.exp(2 * log_sigma)).mean()
        cloud = [level, atanh_phi, log_sigma, h, np.full(count, 1 / count)]
        return np.concatenate([*cloud, [mean_exp, 0.0]], dtype=np.float32)[None]

    def filter(self, params: Floats, returns: Floats, key: np.uint64, first_step: int = 0) -> Filtered:
        states, batch = self._started(params, key), series_batch(returns, key, first_step)
        first = np.exp(params[0]) * float(states[0, lw.MEAN_EXP])
        loglik = lw.advance(self.laws(params[None]), states, batch, self.shrinkage)
        return Filtered(states[0], np.append(first, batch.variance), loglik)

    def step(self, filters: Filters, rows: Ints, returns: Floats, steps: Ints) -> None:
        batch = day_batch(filters, rows, returns, steps)
        lw.advance(self.laws(filters.params[rows]), filters.state, batch, self.shrinkage)

    def learned(self, filters: Filters, rows: Ints) -> Filters:
        """Return these rows as filters of `sv-particle`, whose parameters are the posterior means."""
        states, params, count = filters.state[rows], filters.params[rows], self.fixed.particles
        level, atanh_phi, log_sigma, h, weights = np.hsplit(states[:, : -lw.FIELDS], lw.ROWS)
        phi, sigma = np.tanh(atanh_phi), np.exp(log_sigma)
        shift, params[:, 1], params[:, 2] = ((weights * x).sum(axis=1) for x in (level, phi, sigma))
        params[:, 0] += shift
        cloud = np.zeros((len(rows), self.fixed.state_size), np.float32)
        # Each centre moves so that, with the common shock, its particle's expected variance is unchanged.
        cloud[:, :count] = level + phi * (h - level) + 0.5 * (sigma**2 - params[:, [2]] ** 2) - shift[:, None]
        cloud[:, count : 2 * count] = weights
        cloud[:, particle_filter.WEIGHT_SUM], cloud[:, particle_filter.SHOCK] = 1.0, params[:, 2]
        cloud[:, particle_filter.MEAN_EXP] = states[:, lw.MEAN_EXP] * np.exp(-0.5 * params[:, 2] ** 2 - shift)
        return Filters(params, cloud, filters.keys[rows])

    def expected_variance(self, filters: Filters, rows: Ints, days: int) -> Floats:
        return self.fixed.expected_variance(self.learned(filters, rows), np.arange(len(rows)), days)

    def mixture(self, filters: Filters, rows: Ints) -> Mixture:
        return self.fixed.mixture(self.learned(filters, rows), np.arange(len(rows)))

    def simulate(self, filters: Filters, row: int, shocks: Floats, key: np.uint64) -> Floats:
        return self.fixed.simulate(self.learned(filters, np.array([row])), 0, shocks, key)

    def smooth(self, params: Floats, returns: Floats, key: np.uint64) -> Floats:
        filters = Filters(params[None], self.filter(params, returns, key).state[None], np.array([key]))
        return self.fixed.smooth(self.learned(filters, np.array([0])).params[0], returns, key)
