import numba
import numpy as np
from scipy import stats

from engine.base.simd_math.fastmath import exp32, exp64, log32, log64, normal32


@numba.njit
def evaluate(points, result):
    for i in range(points.size):
        result[0, i], result[1, i] = exp32(np.float32(points[i])), exp64(points[i])
        result[2, i], result[3, i] = log32(np.float32(np.exp(points[i]))), log64(np.exp(points[i]))
        result[4, i], result[5, i] = normal32(np.uint64(11), i), normal32(np.uint64(11 + 2**32), i)


def test_they_match_the_library_and_the_normal_distribution():
    points = np.linspace(-40, 40, 400_000).astype(np.float32).astype(float)
    result = np.empty((6, len(points)))
    evaluate(points, result)
    np.testing.assert_allclose(result[0], np.exp(points), rtol=8e-6)
    np.testing.assert_allclose(result[1], np.exp(points), rtol=3e-14)
    np.testing.assert_allclose(result[2], points, rtol=3e-7, atol=3e-7)
    np.testing.assert_allclose(result[3], points, rtol=1e-14, atol=1e-14)
    draws, others = result[4:]
    assert stats.kstest(draws, "norm").pvalue > 0.01
    assert stats.binomtest(int((np.abs(draws) > 3.5).sum()), len(draws), 2 * stats.norm.sf(3.5)).pvalue > 0.01
    for a, b in ((draws, others), (draws[1:], draws[:-1]), (draws[1:] ** 2, draws[:-1] ** 2)):
        assert abs(np.corrcoef(a, b)[0, 1]) < 0.005
