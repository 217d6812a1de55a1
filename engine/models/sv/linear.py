"""Models whose log variance is a linear Gaussian process, filtered by `kalman_filter`."""

from abc import abstractmethod

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.simd_math.fastmath import normals
from engine.models.base import Filtered, Filters
from engine.models.sv import kalman_filter as kalman
from engine.models.sv.base import SvModel
from engine.models.sv.kalman_filter import System, variance_of
from engine.models.sv.law import Law, log_density, news, news_std_dev, without_stale
from engine.models.sv.log_squares import FULLER_OFFSET, noises

# Five Gauss-Hermite points, over which a return's density is averaged.
POINTS = np.array([-2.8569700138728056, -1.355626179974266, 0.0, 1.355626179974266, 2.8569700138728056])
MASSES = np.array(
    [0.011257411327720691, 0.2220759220056126, 8 / 15, 0.2220759220056126, 0.011257411327720691]
)
# A reading this uncertain is as good as none, and a prior this wide as good as flat.
LARGEST_INTERVENTION = 1e4


class LinearSv(SvModel):
    """The base class of the stochastic volatility models that a Kalman filter runs."""

    method = "qml"
    order: int  # the length of the state vector a

    @abstractmethod
    def dynamics(self, params: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the state-space matrices T, R and Z for each row of `params`."""

    def first_covariance(self, system: System) -> Floats:
        """The stationary P, which solves P = T P T' + R R', for each set."""
        sets, size = system.shock.shape
        both = np.einsum("sij,skl->sikjl", system.transition, system.transition).reshape(sets, size**2, -1)
        shocks = np.einsum("si,sj->sij", system.shock, system.shock).reshape(sets, -1, 1)
        return np.linalg.solve(np.eye(size**2) - both, shocks).reshape(sets, size, size)

    @property
    def state_size(self) -> int:  # type: ignore[override]
        return self.order * (self.order + 1) + kalman.FIELDS

    def system(self, params: Floats, offset: float = FULLER_OFFSET) -> System:
        """Return the state-space form of each row of `params`."""
        level, _, _, rho, nu = self.laws(params).T.copy()
        transition, shock, loading = map(np.ascontiguousarray, self.dynamics(params))
        return System(level, transition, shock, loading, rho, noises(nu, offset))

    def started(self, system: System) -> Floats:
        """Return the state before any return, for each set of parameters in `system`."""
        states = np.zeros((len(system.level), self.state_size))
        states[:, self.order : -kalman.FIELDS] = self.first_covariance(system).reshape(len(states), -1)
        return states

    def filter(self, params: Floats, returns: Floats, key: np.uint64, first_step: int = 0) -> Filtered:
        return self.filter_intervened(params, returns, np.zeros((len(returns) + 1, 2)))

    def filter_intervened(self, params: Floats, returns: Floats, extra: Floats) -> Filtered:
        system = self.system(params[None])
        states, series = self.started(system), np.array(returns, np.float64, ndmin=2)
        breaks = sorted({0, *np.flatnonzero(extra.any(axis=1))})
        traces = []
        for first, end in zip(breaks, [*breaks[1:], len(returns)], strict=True):
            self._widen(system, states[0], *extra[first])
            traces.append(kalman.advance(system, states, np.zeros(1, np.int64), series[:, first:end].copy()))
        trace = np.concatenate(traces, axis=1)[0]
        centre, spread = trace[:, kalman.CENTRE], trace[:, kalman.SPREAD]
        ahead = variance_of(params[0], *self._ahead(system, states, 1))
        variance = np.append(variance_of(params[0], centre, spread), ahead)
        return Filtered(states[0], variance, self._loglik(params, series[0], variance[:-1], spread))

    def _loglik(self, params: Floats, returns: Floats, variance: Floats, spread: Floats) -> float:
        """The log density of the returns themselves, given the filter's normal prediction of each h."""
        seen = ~np.isnan(without_stale(returns))
        spread = np.minimum(spread[seen], kalman.WIDEST_SPREAD)
        logs = np.log(variance[seen]) - 0.5 * spread + POINTS[:, None] * np.sqrt(spread)
        terms = log_density(returns[seen] ** 2 * np.exp(-logs), self.laws(params)[-1]) - 0.5 * logs
        largest = terms.max(axis=0)
        return float(np.sum(largest + np.log(MASSES @ np.exp(terms - largest))))

    def step(self, filters: Filters, rows: Ints, returns: Floats, steps: Ints) -> None:
        column = np.array(returns, np.float64).reshape(-1, 1)
        kalman.advance(self.system(filters.params[rows]), filters.state, np.array(rows, np.int64), column)

    def intervene(self, filters: Filters, row: int, state_variance: float, noise_variance: float) -> None:
        self._widen(self.system(filters.params[[row]]), filters.state[row], state_variance, noise_variance)

    def _widen(self, system: System, state: Floats, state_variance: float, noise_variance: float) -> None:
        """Add an intervention's variances to `state`, in place.

        Extra state variance enters as a shock to h does, and so fades as one does.
        """
        if state_variance > 0 and (impact := system.loading[0] @ system.shock[0]):
            shock = system.shock[0] / impact
            extra = min(state_variance, LARGEST_INTERVENTION) * np.outer(shock, shock)
            state[self.order : -kalman.FIELDS] += extra.ravel()
        if noise_variance > 0:
            state[kalman.EXTRA_NOISE] += min(noise_variance, LARGEST_INTERVENTION)

    def _responses(self, system: System, days: int) -> Floats:
        """Return Z T^k for k from 0, with shape [set, day, order]."""
        responses = np.empty((len(system.level), days, self.order))
        response = system.loading
        for day in range(days):
            responses[:, day] = response
            response = (response[:, :, None] * system.transition).sum(axis=1)
        return responses

    def _ahead(self, system: System, states: Floats, days: int) -> tuple[Floats, Floats]:
        """The mean and variance of h on each of the next days, as [set, day]."""
        responses, size = self._responses(system, days), self.order
        covariance = states[:, size : -kalman.FIELDS].reshape(-1, 1, size, size)
        impacts = (responses * system.shock[:, None]).sum(axis=2) ** 2
        spread = ((responses[..., None] * covariance).sum(axis=2) * responses).sum(axis=2)
        return (responses * states[:, None, :size]).sum(axis=2), spread + impacts.cumsum(axis=1) - impacts

    def expected_variance(self, filters: Filters, rows: Ints, days: int) -> Floats:
        system = self.system(filters.params[rows])
        return variance_of(system.level[:, None], *self._ahead(system, filters.state[rows], days))

    def simulate(self, filters: Filters, row: int, shocks: Floats, key: np.uint64) -> Floats:
        """Return future returns with shape [day, path].

        The shocks are standardised residuals, whose tails already hold the uncertainty about today's h. So
        only the shocks to h that are still to come are drawn, about each day's expected variance.
        """
        days = len(shocks)
        law, system = Law(*self.laws(filters.params[row])), self.system(filters.params[[row]])
        own = np.sqrt(1 - (law.rho * news_std_dev(law.nu)) ** 2)
        moves = own * normals(np.uint64(key), shocks[1:].size).reshape(shocks[1:].shape)
        if self.leverage:
            moves += law.rho * news(shocks[:-1], law.nu)
        impacts = self._responses(system, days)[0] @ system.shock[0]
        lags = np.subtract.outer(np.arange(days), np.arange(1, days))
        weights = np.where(lags >= 0, impacts[lags], 0.0)
        variance = variance_of(system.level, *self._ahead(system, filters.state[[row]], days))[0]
        paths = np.exp(0.5 * weights @ moves) * shocks
        paths *= np.sqrt(variance * np.exp(-0.5 * (weights**2).sum(axis=1)))[:, None]
        return paths

    def smooth(self, params: Floats, returns: Floats, key: np.uint64) -> Floats:
        from engine.models.sv.kalman_smoother import smooth

        system = self.system(params[None])
        return variance_of(params[0], *smooth(system, self.started(system), returns))
