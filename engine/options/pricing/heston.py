"""Heston's (1993) stochastic volatility: dv = κ(θ − v)dt + ξ√v dW, with correlation ρ to the price.

Prices come from Lewis's (2001) integral, less Black's at the same expected variance, which removes its
poles. The characteristic function has the form of Albrecher and others (2007), whose logarithm never
crosses its branch cut, however long the maturity.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.base.arrays import Array, Bools, Floats
from engine.base.errors import InputError
from engine.options.pricing.black import black_values
from engine.options.pricing.pricing_model import differenced_by_years

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NEGLIGIBLE = 1e-11
_RADIANS_A_PANEL = 14.0
_MAX_PANELS = 600
_REACH = 2.0 ** np.arange(-1.0, 14.0, 0.25)  # in inverse standard deviations


@dataclass(frozen=True)
class Heston:
    """Heston's (1993) model of stochastic variance, which prices European options in `price_option`.

    Snapshots and `params` records store its fields by name.

    Attributes:
        v0: Today's annual variance: 0.04 for a volatility of 20%.
        kappa: The rate at which the variance reverts to `theta`, per year.
        theta: The annual variance in the long run.
        xi: The volatility of the variance, ξ, in annual terms.
        rho: The correlation between the shocks to the price and to the variance.

    Raises:
        InputError: `v0`, `kappa`, `theta` or `xi` is not positive and finite, or `rho` is not strictly
            between -1 and 1.

    Example:
        >>> import engine
        >>> model = engine.Heston(v0=0.04, kappa=2.0, theta=0.04, xi=0.5, rho=-0.7)
        >>> prices = engine.price_option("call", 100, [90, 100, 110], 0.25, model).price
        >>> engine.implied_vol("call", 100, [90, 100, 110], 0.25, prices).round(2).tolist()
        [0.23, 0.19, 0.16]
    """

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def __post_init__(self) -> None:
        if not all(0 < x < math.inf for x in (self.v0, self.kappa, self.theta, self.xi)):
            raise InputError("heston: v0, kappa, theta and xi must be positive")
        if not -1 < self.rho < 1:
            raise InputError("heston: rho must be between -1 and 1")

    @property
    def vol(self) -> float:
        return math.sqrt(self.v0)

    def with_vol(self, vol: float) -> "Heston":
        return replace(self, v0=vol * vol)

    def values(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        return self._integrals(moneyness, years, is_call)[:3]

    def price_by_years(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        return differenced_by_years(self, moneyness, years, is_call)

    def minimum_variance_delta(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        """Return the delta plus the price's response to the move in variance that goes with the forward's."""
        _, delta, _, by_variance = self._integrals(moneyness, years, is_call)
        return delta + self.rho * self.xi * by_variance

    def _integrals(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        """Return the price and its derivatives: two by the forward, and one by `v0`."""
        variance = self.theta * years - (self.v0 - self.theta) * math.expm1(-self.kappa * years) / self.kappa
        log_moneyness = np.log(moneyness)
        u, weights = self._quadrature(years, variance, np.abs(log_moneyness).max())
        exponent, loading = self._exponent(u, years)
        heston, poles = np.exp(exponent), u * u + 0.25
        gap = (np.exp(-0.5 * variance * poles) - heston) / poles
        terms = np.stack([gap, gap * (0.5 + 1j * u), -gap * poles, -loading * heston / poles]) * weights
        angles = np.outer(log_moneyness, u)
        sums = np.einsum("tu,ku->tk", terms.real.copy(), np.cos(angles))
        sums += np.einsum("tu,ku->tk", terms.imag.copy(), np.sin(angles))
        out = sums * np.sqrt(moneyness) / math.pi
        price, delta, vega = black_values(1.0, moneyness, math.sqrt(variance), is_call)
        out[:3] += [price, delta, vega / math.sqrt(variance)]
        out[0] = np.maximum(out[0], np.maximum(np.where(is_call, 1.0 - moneyness, moneyness - 1.0), 0.0))
        return out

    def _exponent(self, u: Floats, years: float) -> tuple[Array, Array]:
        """Return the log of the characteristic function at u − i/2, and its derivative by `v0`."""
        xi = max(self.xi, 1e-4)  # any less would lose the logarithm below to rounding
        poles, pull = u * u + 0.25, self.kappa - self.rho * xi * (0.5 + 1j * u)
        root = np.sqrt(pull * pull + xi * xi * poles)
        limit = -poles / (pull + root)
        ratio, decay = xi * xi * limit / (pull + root), np.exp(-root * years)
        loading = limit * (1.0 - decay) / (1.0 - ratio * decay)
        drift = limit * years - 2.0 / xi**2 * np.log((1.0 - ratio * decay) / (1.0 - ratio))
        return self.kappa * self.theta * drift + self.v0 * loading, loading

    def _quadrature(self, years: float, variance: float, furthest: float) -> tuple[Floats, Floats]:
        """Return the nodes and weights of the integral.

        They form Gauss-Legendre panels that double in width until the integrand's oscillation limits them.
        """
        reach = _REACH / math.sqrt(variance)
        exponent = self._exponent(reach, years)[0]
        size = np.maximum(exponent.real, -0.5 * variance * reach**2)
        last = min(int((size > math.log(_NEGLIGIBLE)).sum()), len(reach) - 1)
        frequency = furthest + np.abs(exponent.imag / reach)[: last + 1].max() + math.sqrt(variance)
        widest = max(_RADIANS_A_PANEL / frequency, reach[last] / _MAX_PANELS)
        edges = [0.0, min(1.0, widest)]
        while edges[-1] < reach[last]:
            edges.append(edges[-1] + min(2.0 * edges[-1], widest))
        half = 0.5 * np.diff(edges)[:, None]
        return (np.array(edges[:-1])[:, None] + half * (_NODES + 1.0)).ravel(), (half * _WEIGHTS).ravel()
