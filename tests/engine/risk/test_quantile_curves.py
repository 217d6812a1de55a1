import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from engine.models.base import Mixture
from engine.models.catalogue import model_named
from engine.risk import quantile_curves
from engine.risk.mixtures import mixture_curves, tail_table
from engine.risk.quantile_curves import PROBABILITIES, SCORES, Levels
from engine.risk.tails import tail_weights


def of_sample(sample, sigma, levels):
    ranked = np.sort(sample).astype(np.float32)
    return Levels(levels).of_samples(ranked, np.array([0]), np.array([len(sample)]), np.array([sigma]))[0]


@pytest.mark.parametrize("level", [0.8, 0.975, 0.99, 0.995])
def test_a_normal_curve_gives_the_lognormal_closed_forms(level):
    sigma, tail, z = 0.05, 1 - level, stats.norm.ppf(level)
    mean = np.exp(sigma**2 / 2)
    expected = [
        1 - np.exp(-sigma * z),
        1 - mean * stats.norm.cdf(-z - sigma) / tail,
        np.exp(sigma * z) - 1,
        mean * stats.norm.cdf(sigma - z) / tail - 1,
        1 - mean * np.exp(-sigma * z),  # Wang's transform shifts a normal by z
    ]
    found = Levels((level,)).of_curves(SCORES[None], np.array([sigma]))[0, 0]
    assert found[[0, 1, 2, 3, quantile_curves.DISTORTION]] == pytest.approx(expected, rel=4e-3)


def test_the_spectral_measure_is_the_integral_of_the_quantiles():
    aversion, errors = 2 / 0.025, stats.t(5)
    expected, _ = integrate.quad(
        lambda p: -np.expm1(0.01 * errors.ppf(p)) * aversion * np.exp(-aversion * p), 0, 0.5, points=[0.01]
    )
    found = Levels((0.975,)).of_curves(errors.ppf(PROBABILITIES)[None], np.array([0.01]))[0, 0]
    assert found[quantile_curves.SPECTRAL] == pytest.approx(expected, rel=4e-3)


@pytest.mark.parametrize("sigma", [0.01, 0.1])
def test_a_samples_var_and_es_are_its_quantile_and_its_tail_mean(sigma):
    sample = np.random.default_rng(1).standard_t(4, 1000).astype(np.float32).astype(float)
    gains = np.sort(np.expm1(sigma * sample))
    quantiles = np.quantile(gains, [0.05, 0.95], method="weibull")
    expected = [-quantiles[0], -gains[:50].mean(), quantiles[1], gains[-50:].mean()]
    assert of_sample(sample, sigma, (0.95,))[0, :4] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("count", "level"), [(250, 0.99), (99, 0.95), (9, 0.9)])
def test_a_new_draw_passes_the_var_with_the_tail_probability(count, level):
    weights, _ = tail_weights(count, level)
    chances = np.arange(1, len(weights) + 1) / (count + 1)  # the means of uniform order statistics
    assert weights @ chances == pytest.approx(1 - level)


def test_a_level_beyond_the_sample_goes_beyond_its_worst_loss():
    sample = np.random.default_rng(2).standard_normal(250)
    var, es = of_sample(sample, 0.01, (0.999,))[0, :2]
    assert -np.expm1(0.01 * sample.min()) < var < es


@given(st.integers(0, 2**32), st.floats(1e-4, 2.5), st.floats(0, 0.99), st.integers(200, 600))
def test_figures_are_positive_bounded_and_ordered(seed, sigma, share_of_zeros, count):
    draws = np.random.default_rng(seed)
    sample = draws.standard_t(2.5, count).clip(-25, 25) * (draws.random(count) > share_of_zeros)
    found = of_sample(sample, sigma, (0.51, 0.8, 0.95, 0.975, 0.99, 0.997, 0.9999))
    assert (found > 0).all()
    assert (found[:, [0, 1, 4, 5]] < 1).all()
    assert (found[:, 2:4] <= quantile_curves.LARGEST_RISE).all()
    assert (found[:, [1, 3]] >= found[:, [0, 2]]).all()
    assert (np.diff(found, axis=0) >= -1e-12).all()


@pytest.mark.parametrize(
    ("spec", "errors"), [("gjr", stats.norm()), ("gjr(dist=t)", stats.t(5, scale=0.6**0.5))]
)
def test_a_mixtures_curve_solves_its_distribution_function(spec, errors):
    draws, model = np.random.default_rng(3), model_named(spec)
    scales, weights = 0.01 * np.exp(0.35 * draws.standard_normal(500)), draws.dirichlet(np.ones(500))
    table = tail_table(model, np.full(len(model.parameter_names), 5.0))
    curve = 0.012 * mixture_curves(Mixture(scales[None], weights[None]), np.array([0.012]), table[None])[0]
    for knot in (6, 18, 30, 55):
        exact = optimize.brentq(lambda x, k=knot: weights @ errors.cdf(x / scales) - PROBABILITIES[k], -1, 1)
        assert curve[knot] == pytest.approx(exact, rel=3e-3)
