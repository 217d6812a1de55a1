"""The quasi-likelihood of an AR(1) plus noise, with its derivatives (Harvey 1989, section 3.4.5).

    v = x − level − a      F = P + H      K = φ P / F      a' = φ a + K v      P' = φ² P H / F + σ²

A suffix 0, 1 or 2 marks a derivative by level, atanh φ or log σ. P does not depend on the data, so
once it has settled a day costs no division and no log.
"""

import math

from engine.base.arrays import Floats
from engine.base.jit import kernel

SETTLED = 1e-14


@kernel(fastmath={"contract"})
def quasi_likelihood(point: tuple[float, ...], readings: Floats, noise: float, sums: Floats) -> float:
    """Return the quasi log-likelihood at `point`, and fill `sums` with its derivatives.

    `sums` gets the gradient, then three rows of information, then three of the scores' outer product.
    """
    level, phi, shock = point[0], math.tanh(point[1]), math.exp(2 * point[2])
    phi1 = 1 - phi * phi
    p = shock / phi1
    p1, p2 = 2 * phi * p, 2 * p
    a = a0 = a1 = a2 = loglik = 0.0
    precision = constant = gain = gain1 = gain2 = f1 = f2 = 0.0
    g0 = g1 = g2 = i00 = i01 = i02 = i11 = i12 = i22 = o00 = o01 = o02 = o11 = o12 = o22 = 0.0
    settled = False
    for t in range(readings.size):
        seen = not math.isnan(readings[t])
        if not (settled and seen):
            precision = 1 / (p + noise) if seen else 0.0
            constant = 0.5 * math.log(precision / (2 * math.pi)) if seen else 0.0
            kept, f1, f2, before = 1 - p * precision, p1 * precision, p2 * precision, p
            gain, gain1, gain2 = phi * (1 - kept), phi1 * (1 - kept) + phi * kept * f1, phi * kept * f2
            p1 = 2 * phi * phi1 * p * kept + (phi * kept) ** 2 * p1
            p2 = 2 * shock + (phi * kept) ** 2 * p2
            p = phi * phi * p * kept + shock
            settled = seen and abs(p - before) < SETTLED * p
        v = readings[t] - level - a if seen else 0.0
        pull, surprise, b0 = v * precision, 0.5 * (v * v * precision - 1), 1 + a0
        loglik += constant - 0.5 * v * pull
        s0, s1, s2 = pull * b0, pull * a1 + surprise * f1, pull * a2 + surprise * f2
        g0, g1, g2 = g0 + s0, g1 + s1, g2 + s2
        o00, o01, o02 = o00 + s0 * s0, o01 + s0 * s1, o02 + s0 * s2
        o11, o12, o22 = o11 + s1 * s1, o12 + s1 * s2, o22 + s2 * s2
        i00, i01, i02 = i00 + precision * b0 * b0, i01 + precision * b0 * a1, i02 + precision * b0 * a2
        i11 += precision * a1 * a1 + 0.5 * f1 * f1
        i12 += precision * a1 * a2 + 0.5 * f1 * f2
        i22 += precision * a2 * a2 + 0.5 * f2 * f2
        carry = phi - gain
        a0, a1, a2 = carry * a0 - gain, carry * a1 + (phi1 * a + gain1 * v), carry * a2 + gain2 * v
        a = phi * a + gain * v
    rows = (
        g0, g1, g2,
        i00, i01, i02, i01, i11, i12, i02, i12, i22,
        o00, o01, o02, o01, o11, o12, o02, o12, o22,
    )  # fmt: skip
    for k in range(len(rows)):
        sums[k // 3, k % 3] = rows[k]
    return loglik
