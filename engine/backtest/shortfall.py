"""Acerbi and Székely's (2014) tests of expected shortfall. A negative Z means that it was too low."""

import math

import numpy as np
from scipy.special import gammaincc

from engine.backtest.coverage import UNKNOWN, CoverageTest
from engine.base.arrays import Floats
from engine.risk.traffic_light import ZONES

# Acerbi and Székely's limits for amber and red, at 97.5% over 250 days.
Z2_LIMITS, BREACHES_BEHIND_LIMITS = (-0.70, -1.8), 6.25
# The second and third moments of a loss's excess over VaR, per unit of its mean, if that excess has a
# generalised Pareto distribution of shape 0.2, as it about has under a t with five degrees of freedom.
EXCESS_SQUARE, EXCESS_CUBE = 8 / 3, 16.0


def z1(losses: Floats, var: Floats, es: Floats) -> float:
    """Return Z1: one less the mean of loss over ES among the breaches, or NaN if there are none."""
    hits = losses > var
    return 1.0 - float((losses[hits] / es[hits]).mean()) if hits.any() else math.nan


def z2(losses: Floats, var: Floats, es: Floats, tail: float) -> CoverageTest:
    """Test the number of breaches and their size together, with Z2. The p-value is one-sided.

    Under the forecast, the sum behind Z2 has known moments, and a shifted gamma is fitted to three of them.
    """
    if not len(losses):
        return UNKNOWN
    hits, count = losses > var, len(losses)
    total = float((losses[hits] / es[hits]).sum())
    base = float(np.clip(var / es, 0.0, 1.0).mean())
    excess = 1.0 - base
    square = base**2 + 2 * base * excess + EXCESS_SQUARE * excess**2
    cube = base**3 + 3 * base**2 * excess + 3 * base * EXCESS_SQUARE * excess**2 + EXCESS_CUBE * excess**3
    variance = count * (tail * square - tail**2)
    scale = count * (tail * cube - 3 * tail**2 * square + 2 * tail**3) / (2 * variance)
    shape = variance / scale**2
    p_value = float(gammaincc(shape, max(shape + (total - count * tail) / scale, 0.0))) if total else 1.0
    return CoverageTest(1.0 - total / (count * tail), p_value)


def z2_zone(statistic: float, count: int, tail: float) -> str:
    """Return Z2's traffic-light zone. The limits shrink with the root of the expected number of breaches."""
    scale = math.sqrt(BREACHES_BEHIND_LIMITS / (count * tail))
    return ZONES[sum(statistic < limit * scale for limit in Z2_LIMITS)]
