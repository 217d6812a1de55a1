import numpy as np
import pytest
import statsmodels.api as sm

from engine.estimation.fit import fit
from engine.estimation.sv import emm, indirect, moments
from engine.estimation.sv.distance import Distance
from engine.estimation.sv.problem import SvProblem
from engine.models.catalogue import model_named
from tests.engine.models.sv.helpers import simulate


def test_the_moments_and_their_covariance_match_simulation():
    params, days = np.array([-0.5, 0.8, 0.2]), 200
    series = simulate(2000 * days, *params)[0].reshape(-1, days)
    means = np.array([np.divide(*moments.sample_moments(returns)) for returns in series])
    np.testing.assert_allclose(means.mean(axis=0), moments.expected_moments(params), rtol=0.025)
    exact = moments.covariance(params, days) / days
    std_devs = np.sqrt(exact.diagonal())
    np.testing.assert_allclose(means.std(axis=0), std_devs, rtol=0.1)
    np.testing.assert_allclose(np.corrcoef(means.T), exact / np.outer(std_devs, std_devs), atol=0.09)


@pytest.mark.parametrize("method", ["gmm", "smm", "indirect", "emm"])
def test_the_j_test_passes_the_model_and_rejects_fat_tails(method):
    model = model_named("sv-particle")
    true, false = (fit(model, simulate(8000, nu=nu)[0], method) for nu in (None, 3.0))
    assert true.diagnostics["j_degrees"] == (21 if method in ("gmm", "smm") else 1)
    assert true.diagnostics["j_p_value"] > 0.01
    assert false.diagnostics["j_p_value"] < 0.001
    assert false.reason


def test_moments_that_one_outlier_rules_give_no_estimate():
    returns = simulate(2000)[0]
    returns[1000] = 60.0
    found = fit(model_named("sv-particle"), returns, "gmm")
    assert not found.converged
    assert found.reason == moments.TOO_WILD


def test_statistics_that_no_parameters_reach_give_no_estimate():
    problem = SvProblem(model_named("sv-particle"), simulate(100)[0], errors=False, seed=0)
    found = Distance(lambda params: np.append(params - [0, 0.9, 0.3], 40.0), np.eye(4)).estimate(
        problem, np.zeros(3)
    )
    assert found.diagnostics["j_statistic"] == pytest.approx(1600)
    assert "no parameters come near" in found.failure


def test_the_auxiliary_arma_is_statsmodels():
    values = np.log(simulate(1500, phi=0.9, sigma=0.7)[0] ** 2)
    _, ar, ma, variance = sm.tsa.ARIMA(values, order=(1, 0, 1)).fit().params
    found = indirect.fit_arma(values, np.array([0.8, 0.6]))
    assert found[1:] == pytest.approx([ar, -ma, np.log(variance)], abs=0.005)


def test_the_auxiliary_garchs_scores_are_its_likelihoods_slopes():
    returns, garch = simulate(500)[0], np.array([0.04, 0.1, 0.85, 0.15])
    steps = 1e-6 * np.eye(4)
    slopes = [
        (emm.garch_scores(garch + s, returns)[0] - emm.garch_scores(garch - s, returns)[0]) / 2e-6
        for s in steps
    ]
    np.testing.assert_allclose(emm.garch_scores(garch, returns)[1].sum(axis=1), slopes, rtol=1e-5)
