"""Black's (1976) price of a European option on a forward, and its Greeks.

The scalar kernels are undiscounted and take `std_dev`, the volatility times the root of the years to
expiry. They have no branch and call no library, so a compiled loop over them vectorises.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.base.arrays import Array, Bools, Floats
from engine.base.clock import DAY
from engine.base.jit import kernel
from engine.base.simd_math.special import inlined, log, mills, normal_cdf, normal_density

DAYS_A_YEAR = 365.0
YEAR = 365 * DAY  # Cboe's 525,600 minutes
VOL_POINT = 0.01
_TINY = 1e-150  # stands in for a `std_dev` of zero, and so gives the intrinsic value


class Greeks(NamedTuple):
    """The price of options and its sensitivities, per unit of the underlying.

    From `price_option`, each field has the arguments' broadcast shape, and is a scalar if they all are.

    Attributes:
        price: The option's value today, in the same money as the spot.
        delta: The price's derivative by the spot.
        gamma: The delta's derivative by the spot.
        vega: The price's change per volatility point, which is 0.01. Under a pricing model, the volatility
            that moves is the model's `vol`.
        theta: The price's change per calendar day that passes, at a fixed spot.

    Example:
        >>> import engine
        >>> greeks = engine.price_option("call", 100, 100, 1.0, 0.2, rate=0.05)
        >>> {name: round(float(value), 3) for name, value in greeks._asdict().items()}
        {'price': 10.451, 'delta': 0.637, 'gamma': 0.019, 'vega': 0.375, 'theta': -0.018}
    """

    price: Floats
    delta: Floats
    gamma: Floats
    vega: Floats
    theta: Floats


@inlined
def black_d1(forward: float, strike: float, std_dev: float) -> float:
    """Return Black's d1; NaN unless the forward and the strike are positive and `std_dev` is not negative."""
    d1 = log(forward / strike) / (std_dev + _TINY) + 0.5 * std_dev
    return d1 if (forward > 0.0) & (strike > 0.0) & (std_dev >= 0.0) else np.nan


@inlined
def black_price(forward: float, strike: float, std_dev: float, is_call: bool) -> float:
    d1 = black_d1(forward, strike, std_dev)
    d2 = d1 - std_dev
    # Since F φ(d1) = K φ(d2), one density serves both tails.
    tail1, tail2 = mills(abs(d1)), mills(abs(d2))
    tails = (tail1 if d1 < 0.0 else -tail1) - (tail2 if d2 < 0.0 else -tail2)
    sign = 1.0 if is_call else -1.0
    legs = (forward if (d1 >= 0.0) == is_call else 0.0) - (strike if (d2 >= 0.0) == is_call else 0.0)
    return sign * legs + forward * normal_density(d1) * tails


@inlined
def black_delta(forward: float, strike: float, std_dev: float, is_call: bool) -> float:
    """Return the price's derivative by the forward."""
    sign = 1.0 if is_call else -1.0
    return sign * normal_cdf(sign * black_d1(forward, strike, std_dev))


@inlined
def black_vega(forward: float, strike: float, std_dev: float) -> float:
    """Return the price's derivative by `std_dev`."""
    return forward * normal_density(black_d1(forward, strike, std_dev))


@kernel
def _evaluate(forward: Floats, strike: Floats, std_dev: Floats, is_call: Bools, out: Floats) -> None:
    for i in range(len(forward)):
        out[0, i] = black_price(forward[i], strike[i], std_dev[i], is_call[i])
    for i in range(len(forward)):
        out[1, i] = black_delta(forward[i], strike[i], std_dev[i], is_call[i])
    for i in range(len(forward)):
        out[2, i] = black_vega(forward[i], strike[i], std_dev[i])


def flattened(is_call: ArrayLike, *numbers: ArrayLike) -> tuple[tuple[int, ...], list[Array]]:
    """Broadcast a kernel's arguments, and return their shape and flat arrays of the compiled types."""
    arrays = [np.asarray(is_call, np.bool_), *(np.asarray(x, np.float64) for x in numbers)]
    shape = np.broadcast(*arrays).shape
    ready = (x if x.shape == shape and x.flags.writeable else np.full(shape, x) for x in arrays)
    return shape, [x.ravel() for x in ready]


def black_values(forward: ArrayLike, strike: ArrayLike, std_dev: ArrayLike, is_call: ArrayLike) -> Floats:
    """Return `black_price`, `black_delta` and `black_vega` of broadcast arrays, along a new first axis."""
    shape, (calls, forwards, strikes, std_devs) = flattened(is_call, forward, strike, std_dev)
    out = np.empty((3, len(calls)))
    _evaluate(forwards, strikes, std_devs, calls, out)
    return out.reshape(3, *shape)


def black_greeks(
    forward: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    vol: ArrayLike,
    is_call: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
) -> Greeks:
    """Return the discounted price, and its Greeks by the spot, forward · exp((yield − rate) · years)."""
    forward, years, vol, rate = (np.asarray(x, np.float64) for x in (forward, years, vol, rate))
    root_years = np.sqrt(years)
    price, delta, vega = black_values(forward, strike, vol * root_years, is_call)
    carry = rate - np.asarray(dividend_yield, np.float64)
    discount, growth = np.exp(-rate * years), np.exp(carry * years)
    with np.errstate(divide="ignore", invalid="ignore"):
        gamma = np.where(vega == 0.0, 0.0, vega / (forward * forward * vol * root_years))
        decay = np.where(vega == 0.0, 0.0, 0.5 * vega * vol / root_years)
    return Greeks(
        discount * price,
        discount * growth * delta,
        discount * growth * growth * gamma,
        discount * vega * root_years * VOL_POINT,
        discount * (rate * price - carry * forward * delta - decay) / DAYS_A_YEAR,
    )
