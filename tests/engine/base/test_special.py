import numpy as np
import pytest
from scipy.special import erfcx, ndtr

from engine.base.simd_math import special

POSITIVE = np.geomspace(1e-8, 1e8, 500)


@pytest.mark.parametrize(
    ("ours", "peer", "points", "tolerance"),
    [
        (special.log, np.log, np.geomspace(1e-300, 1e300, 500), 5e-16),
        (special.exp, np.exp, np.linspace(-700, 700, 501), 5e-16),
        (special.mills, lambda z: erfcx(z / np.sqrt(2)) * np.sqrt(np.pi / 2), np.r_[0, POSITIVE], 3e-15),
        (special.normal_cdf, ndtr, np.linspace(-30, 9, 500), 3e-13),
    ],
)
def test_polynomials_match_the_library(ours, peer, points, tolerance):
    np.testing.assert_allclose([ours(x) for x in points], peer(points), rtol=tolerance)
