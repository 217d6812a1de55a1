"""`sv-particle`: the log-normal model of `law`, filtered by particles."""

import numpy as np

from engine.base.arrays import Array, Floats, Floats32, Ints
from engine.models.base import Filtered, Filters, Mixture
from engine.models.sv import cloud
from engine.models.sv.backward_sampling import sample_paths
from engine.models.sv.base import LEVEL, PHI, SIGMA, SvModel
from engine.models.sv.law import Law, without_stale
from engine.models.sv.particle_filter import (
    FIELDS,
    ParticleBatch,
    Scheme,
    advance,
    next_variance,
    start,
    workspace,
)
from engine.models.sv.resampling import SCHEMES

MIN_PARTICLES, MAX_PARTICLES = 64, 65_536
# Smoothing keeps every day's cloud, so a long series gets fewer particles. This many take 160 MB.
MAX_KEPT = 20_000_000
MAX_SMOOTHING_PARTICLES = 1024


def checked_count(particles: int) -> int:
    if particles % 2 or not MIN_PARTICLES <= particles <= MAX_PARTICLES:
        raise ValueError(f"particles must be even, from {MIN_PARTICLES} to {MAX_PARTICLES}, not {particles}")
    return particles


def series_batch(returns: Floats, key: np.uint64, first_step: int) -> ParticleBatch:
    """Return the batch that takes one row through a whole series."""
    series = np.array(returns, np.float64, ndmin=2)
    return ParticleBatch(
        np.zeros(1, np.int64),
        series,
        np.array([first_step], np.int64),
        np.array([key], np.uint64),
        np.empty_like(series),
    )


def day_batch(filters: Filters, rows: Ints, returns: Floats, steps: Ints) -> ParticleBatch:
    """Return the batch that takes each of `rows` through one day."""
    column = np.array(returns, np.float64).reshape(-1, 1)
    return ParticleBatch(
        np.array(rows, np.int64), column, np.array(steps, np.int64), filters.keys[rows], np.empty_like(column)
    )


class SvParticle(SvModel):
    """The stochastic volatility model with a particle filter, `sv-particle`."""

    name = "sv-particle"
    state_dtype = np.float32

    def __init__(
        self,
        dist: str = "normal",
        leverage: bool = False,
        particles: int = 1024,
        auxiliary: bool = False,
        resampling: str = "systematic",
    ) -> None:
        if resampling not in SCHEMES:
            raise ValueError(f"resampling must be one of {', '.join(SCHEMES)}, not {resampling!r}")
        self.declare([LEVEL, PHI, SIGMA], dist, leverage)
        self.particles, self.state_size = checked_count(particles), 2 * particles + FIELDS
        self.scheme = Scheme(SCHEMES[resampling], auxiliary)

    def started(self, params: Floats, key: np.uint64) -> Array:
        """Return the state before any return, as an array of one row."""
        states = np.empty((1, self.state_size), np.float32)
        start(self.laws(params), np.uint64(key), states[0])
        return states

    def advance(self, params: Floats, states: Array, batch: ParticleBatch) -> float:
        return advance(self.laws(params), states, batch, self.scheme, workspace(self.particles))

    def filter(self, params: Floats, returns: Floats, key: np.uint64, first_step: int = 0) -> Filtered:
        states = self.started(params, key)
        first = next_variance(params[0], states[0])
        batch = series_batch(returns, key, first_step)
        loglik = self.advance(params[None], states, batch)
        return Filtered(states[0], np.append(first, batch.variance), loglik)

    def step(self, filters: Filters, rows: Ints, returns: Floats, steps: Ints) -> None:
        self.advance(filters.params[rows], filters.state, day_batch(filters, rows, returns, steps))

    def expected_variance(self, filters: Filters, rows: Ints, days: int) -> Floats:
        return cloud.expected_variance(self.laws(filters.params[rows]), filters.state, np.array(rows), days)

    def mixture(self, filters: Filters, rows: Ints) -> Mixture:
        return cloud.mixture(filters.params[rows, 0], filters.state, np.array(rows))

    def simulate(self, filters: Filters, row: int, shocks: Floats, key: np.uint64) -> Floats:
        h = cloud.first_day(filters.state[row], shocks.shape[1], np.uint64(key))
        return cloud.walk(self.laws(filters.params[row]), h, np.ascontiguousarray(shocks), np.uint64(key))

    def smooth(self, params: Floats, returns: Floats, key: np.uint64) -> Floats:
        series = without_stale(np.asarray(returns, np.float64))
        paths = sample_paths(
            Law(*self.laws(params)), series, self._predicted_clouds(params, series, key), key
        )
        return np.exp(params[0]) * np.exp(paths).mean(axis=1, dtype=float)

    def _predicted_clouds(self, params: Floats, returns: Floats, key: np.uint64) -> Floats32:
        """Return the centres and the weights before each return, with shape [day, 2, particle]."""
        affordable = max(MAX_KEPT // max(len(returns), 1) // 2 * 2, MIN_PARTICLES)
        count = min(self.particles, MAX_SMOOTHING_PARTICLES, affordable)
        forward = SvParticle(self.dist, self.leverage, count)
        forward.scheme = self.scheme
        states, clouds = forward.started(params, key), np.empty((len(returns), 2, count), np.float32)
        for t in range(len(returns)):
            clouds[t] = states[0, : 2 * count].reshape(2, count)
            forward.advance(params[None], states, series_batch(returns[t : t + 1], key, t))
        return clouds
