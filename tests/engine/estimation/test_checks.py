import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tools import eval_measures

from engine.estimation import checks
from engine.estimation.fit import fit
from engine.estimation.fit_report import FitReportJob, FitRequest
from engine.models.catalogue import model_named
from tests.engine.models.garch.helpers import KEY, garch_returns, simulated, stock_like

RETURNS = stock_like()[:400]
STRONG_ARCH = {"omega": 0.1, "alpha": 0.25, "beta": 0.65}


def test_the_classical_tests_and_criteria_are_statsmodels_own():
    assert checks.ljung_box(RETURNS) == pytest.approx(acorr_ljungbox(RETURNS, [10]).iloc[0].tolist())
    assert checks.arch_lm(RETURNS) == pytest.approx(
        het_arch(RETURNS, nlags=10, result_object=False)[:2], rel=1e-6
    )
    assert checks.jarque_bera(RETURNS) == pytest.approx(jarque_bera(RETURNS)[:2])
    criteria = {name: getattr(eval_measures, name)(-50.0, 400, 3) for name in ("aic", "bic", "hqic")}
    assert checks.information_criteria(-50.0, 3, 400) == pytest.approx(criteria)


def rejections(check, samples):
    return np.mean([check(sample).p_value < 0.05 for sample in samples])


def test_the_corrected_portmanteau_keeps_its_size_under_arch_where_ljung_box_does_not():
    samples = garch_returns(300_000, 0, STRONG_ARCH).reshape(300, -1)
    assert 0.02 < rejections(checks.corrected_portmanteau, samples) < 0.08
    assert rejections(checks.ljung_box, samples) > 0.2
    assert rejections(checks.corrected_portmanteau, samples[:, 1:] + 0.25 * samples[:, :-1]) > 0.9


def against_garch(returns):
    model = model_named("garch")
    null = fit(model, returns, errors=False)
    variances = model.filter(null.vector(model), returns, KEY).variance[:-1]
    return checks.nonlinearity_lm(returns, variances, null.params["beta"])


def test_the_nonlinearity_test_has_its_size_and_finds_asymmetry():
    assert 0.02 < rejections(against_garch, garch_returns(300_000, 1).reshape(200, -1)) < 0.09
    assert rejections(against_garch, simulated("vs-garch")[0].reshape(10, -1)) >= 0.9


def test_stationarity_conditions_match_their_closed_forms_for_arch():
    returns = garch_returns(100_000, 2, {"omega": 1, "alpha": 0.4, "beta": 0})
    found = FitReportJob(FitRequest("garch(p=0)"), returns).run().fit
    alpha, figures = found.params["alpha"], found.diagnostics
    assert (figures["persistence"], figures["stationary"]) == (alpha, True)
    assert figures["half_life"] == pytest.approx(np.log(0.5) / np.log(alpha))
    assert figures["lyapunov"] == pytest.approx(np.log(alpha) - np.euler_gamma - np.log(2), abs=0.02)
    assert figures["fourth_moment"] == pytest.approx(3 * alpha**2, rel=0.02)
    assert FitReportJob(FitRequest("ewma"), returns[:1000]).run().fit.diagnostics["stationary"] is False
