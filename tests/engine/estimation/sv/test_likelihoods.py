import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from engine.estimation.fit import fit
from engine.estimation.sv import grid_convolution, grid_filter, qml
from engine.estimation.sv.problem import SvProblem
from engine.estimation.sv.qml_scores import quasi_likelihood
from engine.estimation.sv.readings import Readings
from engine.estimation.sv.sml import Sampler
from engine.models.catalogue import model_named
from engine.models.sv.law import NORMAL_NU, Law
from tests.engine.models.sv.helpers import dense_filter, simulate


def with_gaps(returns):
    returns[[0, 30, 31]] = np.nan
    return returns


@pytest.mark.parametrize(
    ("phi", "sigma", "rho", "nu"),
    [
        (0.97, 0.2, 0, None),
        (0.9, 0.9, 0, 5),
        (0.2, 0.6, 0, None),
        (-0.6, 0.4, 0, None),
        (0.95, 0.25, -0.8, None),
        (0.8, 0.5, 0.5, 4),
    ],
)
def test_the_exact_likelihood_matches_a_fine_dense_grid(phi, sigma, rho, nu):
    returns = with_gaps(simulate(80, -0.5, phi, sigma, rho, nu)[0])
    returns[50] = 6 * np.nanstd(returns)
    laws = np.array([[-0.5, phi, sigma, rho, nu or NORMAL_NU]])
    assert grid_convolution.applies(laws) == (phi > 0 and rho == 0)
    exact = dense_filter(returns, -0.5, phi, sigma, rho, nu)[0]
    assert grid_filter.log_densities(laws, returns).sum() == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("nu", [None, 5.0])
def test_importance_sampling_corrects_laplaces_approximation(nu):
    returns, law = (
        with_gaps(simulate(60, sigma=0.9, phi=0.8, nu=nu)[0]),
        Law(-0.5, 0.8, 0.9, 0.0, nu or NORMAL_NU),
    )
    samplers = [Sampler(SvProblem(model_named("sv-particle"), returns, False, seed)) for seed in range(200)]
    sampled = special.logsumexp([sampler.sampled(law)[0] for sampler in samplers]) - np.log(200)
    exact = dense_filter(returns, -0.5, 0.8, 0.9, nu=nu)[0]
    assert abs(sampled - exact) < 0.05 < abs(samplers[0].laplace(law) - exact) < 1


def test_the_quasi_likelihoods_maximum_is_statsmodels():
    returns = with_gaps(simulate(1000)[0])
    found = fit(model_named("sv-kalman"), returns)
    level, phi, sigma = found.vector()
    readings = np.log(returns**2) - special.digamma(0.5) - np.log(2) - level
    peer, point = (
        sm.tsa.SARIMAX(readings, order=(1, 0, 0), measurement_error=True),
        np.array([phi, np.pi**2 / 2, sigma**2]),
    )
    assert found.loglik == pytest.approx(peer.loglike(point), abs=1e-5)
    for nudge in np.array([[1e-3, 0, 0], [0, 0, 1e-3]]):
        assert max(peer.loglike(point + nudge), peer.loglike(point - nudge)) < found.loglik


def test_the_scores_by_hand_are_the_general_filters_by_differences():
    readings = Readings.of(with_gaps(simulate(400)[0]))
    point, sums = np.array([-0.3, 1.7, -1.2]), np.empty((7, 3))
    value = quasi_likelihood(
        tuple(point.tolist()), readings.values - special.digamma(0.5) - np.log(2), np.pi**2 / 2, sums
    )
    level, phi, sigma = (point + 1e-7 * np.eye(4, 3, -1)).T
    terms = qml.log_densities(
        model_named("sv-kalman"), np.column_stack([level, np.tanh(phi), np.exp(sigma)]), readings
    )
    scores = (terms[1:] - terms[0]) / 1e-7
    assert value == pytest.approx(terms[0].sum())
    np.testing.assert_allclose(sums[0], scores.sum(axis=1), atol=1e-4)
    np.testing.assert_allclose(sums[4:], scores @ scores.T, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("method", ["qml", "ml", "gmm"])
def test_standard_errors_are_the_spread_of_the_estimates(method):
    fits = [
        fit(model_named("sv-particle"), simulate(2000, sigma=0.35, phi=0.93, seed=s)[0], method)
        for s in range(50)
    ]
    reported = np.mean([list((f.robust_std_errors or f.std_errors).values()) for f in fits], axis=0)
    np.testing.assert_allclose(reported, np.std([f.vector() for f in fits], axis=0), rtol=0.3)
