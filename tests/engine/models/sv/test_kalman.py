import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from engine.models.catalogue import model_named
from engine.models.sv import kalman_filter, kalman_smoother
from engine.models.sv.interventions import Intervenable
from engine.models.sv.law import NORMAL_NU
from engine.models.sv.log_squares import FULLER_OFFSET, fuller, noise
from tests.engine.models.sv.helpers import KEY, ROW, filters_after, simulate

PLAIN, PARAMS = model_named("sv-kalman"), np.array([-0.5, 0.95, 0.25])
LOG_CHI_SQUARE_MEAN = special.digamma(0.5) + np.log(2)


def test_the_noise_has_its_textbook_moments():
    normal, heavy = noise(NORMAL_NU, 0.0), noise(6.0, 0.0)
    assert (normal.mean, normal.variance) == pytest.approx((LOG_CHI_SQUARE_MEAN, np.pi**2 / 2))
    assert heavy.mean == pytest.approx(LOG_CHI_SQUARE_MEAN - special.digamma(3) + np.log(3) + np.log(4 / 6))
    assert heavy.variance == pytest.approx(np.pi**2 / 2 + special.polygamma(1, 3))
    for errors in (normal, heavy):  # Harvey and Shephard's constants hold for any t
        assert (errors.news_mean, errors.news_covariance) == pytest.approx((0.7979, 1.1061), abs=1e-4)


def test_fullers_transform_is_an_unbiased_reading_of_log_variance():
    squares, moments = np.random.default_rng(0).standard_normal(400_000) ** 2, noise(NORMAL_NU, FULLER_OFFSET)
    for h in (-0.3, 0.0, 0.3):
        readings = (fuller(squares * np.exp(h), FULLER_OFFSET) - moments.mean) / moments.slope
        assert readings.mean() == pytest.approx(h, abs=0.012)
    assert readings.var() == pytest.approx(moments.variance, rel=0.08)


@pytest.mark.parametrize(
    ("p", "q", "lags"), [(1, 0, [0.95]), (2, 1, [1.2, -0.25, 0.3]), (1, 2, [0.9, 0.3, -0.2])]
)
def test_with_no_offset_the_filter_and_smoother_are_statsmodels(p, q, lags):
    model, returns = model_named(f"sv-kalman(p={p},q={q})"), simulate(200)[0]
    returns[[0, 40, 41]] = np.nan
    readings = np.log(returns**2) + 0.5 - LOG_CHI_SQUARE_MEAN
    peer = sm.tsa.SARIMAX(readings, order=(p, 0, q), measurement_error=True).smooth(
        [*lags, np.pi**2 / 2, 0.04]
    )
    system = model.system(np.array([[-0.5, *lags, 0.2]]), offset=0.0)
    trace = kalman_filter.advance(system, model.started(system), ROW, returns[None])[0]
    np.testing.assert_allclose(trace[:, kalman_filter.CENTRE], peer.predicted_state[0, :-1], atol=1e-7)
    centre, spread = kalman_smoother.smooth(system, model.started(system), returns)
    np.testing.assert_allclose(centre, peer.smoothed_state[0], atol=1e-7)
    np.testing.assert_allclose(spread, peer.smoothed_state_cov[0, 0], atol=1e-7)


@pytest.mark.parametrize(("rho", "nu"), [(0.0, None), (-0.8, None), (-0.8, 6.0)])
def test_the_filter_and_smoother_are_as_far_from_the_truth_as_they_say(rho, nu):
    returns, truth = simulate(20_000, rho=rho, nu=nu)
    model = model_named("sv-kalman(leverage=true)", "t" if nu else "normal")
    system = model.system(np.array([[*PARAMS, rho] + [nu] * bool(nu)]))
    trace = kalman_filter.advance(system, model.started(system), ROW, returns[None])[0]
    for centre, spread in (trace[:, :2].T, kalman_smoother.smooth(system, model.started(system), returns)):
        errors = truth + 0.5 - centre
        assert abs(errors.mean()) < 0.06
        assert errors.var() == pytest.approx(spread.mean(), rel=0.08)


@pytest.mark.parametrize(
    ("spec", "params"),
    [("sv-kalman(p=2,q=1)", [-0.5, 0.95, 0, 0, 0.25]), ("sv-kalman(leverage=true)", [*PARAMS, 0])],
)
def test_each_form_reduces_to_the_plain_one(spec, params):
    returns = simulate(200)[0]
    found = model_named(spec).filter(np.array(params, float), returns, KEY)
    np.testing.assert_allclose(found.variance, PLAIN.filter(PARAMS, returns, KEY).variance, rtol=1e-10)


def test_a_random_walk_is_the_limit_of_persistence():
    returns = simulate(400)[0]
    walk = model_named("sv-kalman(random_walk=true)").filter(np.array([-0.5, 0.2]), returns, KEY)
    near = PLAIN.filter(np.array([-0.5, 0.99999, 0.2]), returns, KEY)
    np.testing.assert_allclose(walk.variance[200:], near.variance[200:], rtol=1e-3)


def test_an_explosive_arma_is_refused():
    assert "not stationary" in model_named("sv-kalman(p=2)").check_params(np.array([0, 0.7, 0.4, 0.2]))
    assert not model_named("sv-kalman(p=2)").check_params(np.array([0, 1.3, -0.4, 0.2]))


def response(state_variance, noise_variance):
    """How much more variance a large return leaves than a usual one."""
    variances = []
    for value in (4.0, 0.5):
        filters = filters_after(PLAIN, PARAMS, simulate(100)[0])
        PLAIN.intervene(filters, 0, state_variance, noise_variance)
        PLAIN.step(filters, ROW, np.array([value]), np.array([100]))
        variances.append(PLAIN.expected_variance(filters, ROW, 1)[0, 0])
    return variances[0] / variances[1]


def test_state_variance_makes_the_next_return_count_more_and_noise_variance_less():
    assert response(2.0, 0.0) > 2 * response(0.0, 0.0) > 2.4
    assert response(0.0, 1e300) == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize(("spec", "params"), [("sv-kalman", PARAMS), ("sv-long-memory", [-0.5, 0.4, 0.3])])
def test_a_refilter_repeats_the_interventions_that_were_streamed(spec, params):
    model, returns, extra = model_named(spec), simulate(30)[0], np.zeros((31, 2))
    assert isinstance(model, Intervenable)
    extra[[0, 10, 11, 30]] = (1.0, 0.0), (0.5, 9.0), (0.0, 3.0), (0.7, 2.0)
    returns[10] = np.nan
    filters, variances = filters_after(model, params, returns[:0]), []
    for day in range(31):
        model.intervene(filters, 0, *extra[day])
        variances.append(model.expected_variance(filters, ROW, 1)[0, 0])
        if day < 30:
            model.step(filters, ROW, returns[[day]], np.array([day]))
    again = model.filter_intervened(filters.params[0], returns, extra)
    np.testing.assert_array_equal(again.state, filters.state[0])
    np.testing.assert_allclose(again.variance, variances, rtol=1e-12)
