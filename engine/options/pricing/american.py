"""American options: Black's price, plus the value of early exercise from a trinomial lattice.

Cash dividends are escrowed: what diffuses is the spot less their present value. A European option is
then worth exactly Black's price on the forward, so both styles share one volatility surface.

The lattice values the American and the European option side by side, and only their difference is used,
which cancels most of its error (Hull and White 1988). Its nodes move with the forward, so no drift can
make a probability negative, and its steps land on each ex-date.
"""

import math

import numpy as np

from engine.base.arrays import Bools, Floats
from engine.base.jit import kernel
from engine.base.simd_math.special import inlined
from engine.options.pricing.black import DAYS_A_YEAR, VOL_POINT, Greeks
from engine.options.pricing.contracts import Contracts, Dividends

# The lattice takes this many steps, and as many again for each four months to expiry, up to two years.
STREAM_STEPS = 48
FINE_STEPS = 1500

_REACH = 4.0  # standard deviations on each side of the forward
_MAX_INVERSIONS = 12
_VOL_BUMP = 0.02  # relative


Odds = tuple[float, float, float]  # the discounted probabilities of moving down, staying and moving up

# Where the lattice keeps its rows, which are `_WIDTH` apart: the nodes, and two pairs of the American
# and European values, which take turns.
_WIDTH = 1048
_NODES, _EVEN, _ODD = 0, _WIDTH, 3 * _WIDTH


@inlined
def _step_back(
    work: Floats, rows: tuple[int, int], size: int, odds: Odds, payoff: tuple[float, float]
) -> None:
    (source, target), (down, stay, up), (scale, offset) = rows, odds, payoff
    for j in range(size - 2):
        european = down * work[source + _WIDTH + j] + stay * work[source + _WIDTH + j + 1]
        work[target + _WIDTH + j + 1] = european + up * work[source + _WIDTH + j + 2]
        held = down * work[source + j] + stay * work[source + j + 1] + up * work[source + j + 2]
        exercised = scale * work[_NODES + j + 1] + offset
        work[target + j + 1] = exercised if exercised > held else held
    for j in (0, size - 1):  # at the edges the value is linear in a martingale, so it is only discounted
        work[target + _WIDTH + j] = (down + stay + up) * work[source + _WIDTH + j]
        work[target + j] = max((down + stay + up) * work[source + j], scale * work[_NODES + j] + offset)


@kernel(fastmath={"contract"})
def _lattice(option: Floats, ex_years: Floats, amounts: Floats, work: Floats, out: Floats) -> None:
    """Write the early-exercise premium, its two derivatives by the spot, and whether to exercise now."""
    forward, strike, years, sign, rate = option[0], option[1], option[2], option[3], option[4]
    carry, vol, spacing, steps, middle = option[5], option[6], option[7], option[8], int(option[9])
    size, ratio, node = 2 * middle + 2, math.exp(spacing), math.exp(-middle * spacing)
    for j in range(size):
        work[_NODES + j] = node
        work[_EVEN + j] = work[_EVEN + _WIDTH + j] = max(sign * (forward * node - strike), 0.0)
        node *= ratio
    end, escrow, level = years, 0.0, forward
    for d in range(len(ex_years) - 1, -2, -1):
        start = ex_years[d] if d >= 0 else 0.0
        if start > years:
            continue
        pairs = math.ceil(0.5 * steps * (end - start) / years)
        step = (end - start) / max(2 * pairs, 1)
        discount, shrink = math.exp(-rate * step), math.exp(-carry * step)
        up = discount * math.expm1(vol * vol * step) / ((ratio - 1.0) * (ratio - 1.0 / ratio))
        odds = up * ratio, discount - up * (1.0 + ratio), up
        for _ in range(pairs):
            escrow, level = escrow * discount, level * shrink
            _step_back(work, (_EVEN, _ODD), size, odds, (sign * level, sign * (escrow - strike)))
            escrow, level = escrow * discount, level * shrink
            _step_back(work, (_ODD, _EVEN), size, odds, (sign * level, sign * (escrow - strike)))
        if d >= 0:
            escrow, end = escrow + amounts[d], start
            for j in range(size):
                work[_EVEN + j] = max(work[_EVEN + j], sign * (level * work[_NODES + j] + escrow - strike))
    centre, below, above = _EVEN + middle, level * (1.0 - 1.0 / ratio), level * (ratio - 1.0)
    out[0] = work[centre] - work[centre + _WIDTH]
    left = (out[0] - work[centre - 1] + work[centre + _WIDTH - 1]) / below
    right = (work[centre + 1] - work[centre + _WIDTH + 1] - out[0]) / above
    out[1], out[2] = (left * above + right * below) / (above + below), 2.0 * (right - left) / (above + below)
    payoff = sign * (level * work[_NODES + middle] + escrow - strike)
    out[3] = 1.0 if payoff > 0.0 and work[centre] <= payoff + 1e-13 * strike else 0.0


@kernel
def _lattices(options: Floats, ex_years: Floats, amounts: Floats, work: Floats, out: Floats) -> None:
    for i in range(len(options)):
        _lattice(options[i], ex_years, amounts, work, out[i])


def _may_exercise_early(contracts: Contracts, dividends: Dividends) -> Bools:
    earned = np.where(contracts.is_call, contracts.dividend_yield, contracts.rate)
    forgone = np.where(contracts.is_call, contracts.rate, contracts.dividend_yield)
    first_dividend = dividends.years[0] if len(dividends.years) else np.inf
    return (earned > 0) | (forgone < 0) | (contracts.is_call & (first_dividend <= contracts.years))


def _premium(contracts: Contracts, vol: Floats, dividends: Dividends, steps: int, bump: float = 0) -> Floats:
    """Return the four outputs of `_lattice`, with shape [output, contract].

    A relative `bump` of the volatility leaves the nodes in place.
    """
    out = np.zeros((4, len(vol)))
    wanted = _may_exercise_early(contracts, dividends) & (vol > 0) & (contracts.years > 0)
    if not wanted.any():
        return out
    forward, strike, years, is_call, rate, dividend_yield = contracts.take(wanted)
    std_dev = vol[wanted] * np.sqrt(years)
    count = np.ceil(steps * (1.0 + 3.0 * np.minimum(years, 2.0)))
    spacing = std_dev * np.sqrt(3.0 / count)
    reach = (_REACH + 0.5 * std_dev) * std_dev / spacing
    middle = np.minimum(8 * np.ceil(reach / 8), _WIDTH // 2 - 4)  # whole vectors of nodes
    terms = [forward, strike, years, np.where(is_call, 1.0, -1.0), rate, rate - dividend_yield]
    options = np.column_stack([*terms, vol[wanted] * (1.0 + bump), spacing, count, middle])
    found = np.empty((len(options), 4))
    _lattices(options, *dividends, np.empty(5 * _WIDTH), found)
    out[:, wanted] = found.T
    return out


def exercise_value(contracts: Contracts, dividends: Dividends) -> Floats:
    spot = contracts.risky_spot + dividends.present_value(contracts.years, contracts.rate)
    return np.maximum(np.where(contracts.is_call, 1.0, -1.0) * (spot - contracts.strike), 0.0)


def american_greeks(contracts: Contracts, vol: Floats, dividends: Dividends, steps: int) -> Greeks:
    european = contracts.greeks(vol, dividends)
    premium, slope, curvature, exercised = _premium(contracts, vol, dividends, steps)
    higher, lower = (_premium(contracts, vol, dividends, steps, b)[0] for b in (_VOL_BUMP, -_VOL_BUMP))
    vega = european.vega + (higher - lower) / (2.0 * _VOL_BUMP * np.maximum(vol, 1e-12)) * VOL_POINT
    delta, spot, rate = european.delta + slope, contracts.risky_spot, contracts.rate
    # The premium obeys the Black-Scholes equation too, and at a fixed spot the escrow grows.
    decay = rate * premium - (rate - contracts.dividend_yield) * spot * slope
    decay -= 0.5 * (vol * spot) ** 2 * curvature
    decay -= slope * rate * dividends.present_value(contracts.years, rate)
    payoff, held = exercise_value(contracts, dividends), exercised == 0
    return Greeks(
        np.where(held, np.maximum(european.price + premium, payoff), payoff),
        np.where(held, delta, np.where(contracts.is_call, 1.0, -1.0)),
        np.where(held, np.maximum(european.gamma + curvature, 0.0), 0.0),
        np.where(held, np.maximum(vega, 0.0), 0.0),
        np.where(held, european.theta + decay / DAYS_A_YEAR, 0.0),
    )


def american_implied_vol(
    contracts: Contracts, price: Floats, dividends: Dividends, steps: int, tolerance: float
) -> Floats:
    """Return the volatility at which each American option has its price.

    It is NaN for a price at or below the value of exercise, or one that no volatility gives. Secant steps,
    kept inside a bracket, find the volatility that the price less the early-exercise premium implies.
    """
    ceiling = contracts.implied_vol(price)  # as if early exercise were worth nothing
    ceiling[price <= exercise_value(contracts, dividends)] = np.nan
    vol, rows = ceiling.copy(), np.flatnonzero(ceiling > 0)
    low, high = np.zeros(len(rows)), ceiling[rows]
    last_vol = last_gap = np.full(len(rows), np.nan)
    for _ in range(_MAX_INVERSIONS):
        some, tried = contracts.take(rows), vol[rows]
        gap = some.implied_vol(price[rows] - _premium(some, tried, dividends, steps)[0]) - tried
        low, high = np.where(gap > 0, tried, low), np.where(gap > 0, high, tried)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = tried - gap * (tried - last_vol) / (gap - last_gap)
        better = np.where(np.isfinite(secant), secant, tried + gap)
        vol[rows] = np.where((better >= low) & (better <= high), better, 0.5 * (low + high))
        open_ = ~(np.abs(vol[rows] - tried) <= tolerance)
        rows, (low, high, last_vol, last_gap) = rows[open_], (x[open_] for x in (low, high, tried, gap))
        if not len(rows):
            break
    vol[rows[~(np.abs(last_gap) < 0.1 * VOL_POINT)]] = np.nan
    return vol
