import numpy as np
import pytest
from scipy import stats

from engine.risk.quantile_curves import ES_SHORT, VAR
from engine.risk.tails import tail_weights
from tests.engine.risk.helpers import gjr_series, settings, started, stream, warmed

ROW = np.array([0])


def test_warming_starts_from_the_prior_and_follows_riskmetrics():
    clock, returns = started(settings(models=["gjr"], horizons=["10d"])), gjr_series(249)[0]
    assert clock.measures[0, 0, 0, 0, VAR] == pytest.approx(-np.expm1(-0.02 * 2.32635), rel=1e-4)
    stream(clock, returns)
    variance = 0.06 * 0.94 ** np.arange(249) @ returns[::-1] ** 2
    assert clock.warming[0, 0]
    assert clock.variance[0, 0] == pytest.approx([variance, 10 * variance], rel=1e-4)
    assert np.isnan(clock.expected_variance(0, 5)).all()


def test_the_first_fit_comes_at_250_returns_and_not_250_days():
    returns = gjr_series(260)[0]
    returns[[0, 50, 51]] = np.nan
    clock = started(settings(models=["gjr"]))
    stream(clock, returns[:252])
    assert not clock.pending(ROW)
    stream(clock, returns[252:253], 252)
    assert clock.pending(ROW)
    assert clock.warming[0, 0]
    (decision,) = clock.adopt(ROW)
    assert (decision.adopted, decision.fit.n, clock.warming[0, 0]) == (True, 250, False)


def test_var_is_near_the_truth_on_simulated_returns():
    returns, sigmas = gjr_series(3300, seed=4)
    measures, _ = stream(warmed(settings(models=["blend", "gjr"]), returns[:3000]), returns[3000:], 3000)
    truth = -np.expm1(np.outer(sigmas[3001:], stats.t.ppf([0.01, 0.025], 6) * np.sqrt(4 / 6)))
    for model in range(2):
        assert np.abs(measures[:, 0, model, 0, :, VAR] / truth - 1).mean() < 0.09


@pytest.mark.parametrize("primary", ["gjr", "blend"])
def test_filtered_historical_simulation_over_the_past_equals_the_figure(primary):
    returns = gjr_series(520)[0]
    returns[[280, 300, 301, 490]] = np.nan
    clock = warmed(settings(window=300, every=170, models=[primary]), returns[:260])
    stream(clock, returns[260:], 260)
    days, _, residuals = clock.past(0)
    assert (len(days), clock.residual(ROW)[0]) == (300, residuals[-1])
    losses = np.sort(-np.expm1(clock.sigma(ROW) * residuals[np.isfinite(residuals)]))[::-1]
    var, es = (weights @ losses[: len(weights)] for weights in tail_weights(len(losses), 0.99))
    assert clock.measures[0, 0, 0, 0, :2] == pytest.approx([var, es], rel=1e-12)


def test_historical_is_the_plain_quantile_of_the_window():
    returns = gjr_series(400)[0]
    clock = warmed(settings(window=300, models=["historical"]), returns[:300], 9 * returns[:300] ** 2)
    stream(clock, returns[300:], 300)
    expected = -np.quantile(np.expm1(returns[100:]), 0.01, method="weibull")
    assert clock.measures[0, 0, 0, 0, VAR] == pytest.approx(expected, rel=1e-6)


def test_streaming_equals_the_batch_filter_and_a_gap_counts_per_day():
    returns = gjr_series(400)[0]
    returns[350:353] = np.nan
    clock = warmed(settings(every=10**6, models=["gjr"]), returns[:300])
    stream(clock, returns[300:], 300)
    model, filters, row = clock.filters(0, "gjr")
    returns[353] /= 2
    batch = model.filter(filters.params[row], returns, filters.keys[row])
    assert clock.variance[0, 0, 0] == pytest.approx(batch.variance[-1], rel=1e-12)


def test_a_particle_filters_var_is_the_quantile_of_its_mixture():
    clock = warmed(settings(models=["sv-particle"]), gjr_series(400)[0])
    model, filters, _ = clock.filters(0, "sv-particle")
    mixture, quantile = model.mixture(filters, ROW), np.log1p(-clock.measures[0, 0, 0, 0, VAR])
    chance = mixture.weights[0] @ stats.norm.cdf(quantile / mixture.scales[0].clip(1e-12))
    assert chance == pytest.approx(0.01, rel=0.015)


def test_ten_day_figures_agree_with_a_brute_force_simulation():
    clock = warmed(settings(models=["gjr"], horizons=["10d"], levels=[0.975]), gjr_series(2000)[0])
    model, filters, _ = clock.filters(0, "gjr")
    p, residuals = dict(zip(model.parameter_names, filters.params[0], strict=True)), clock.past(0)[2]
    variance, total = clock.variance[0, 0, 0], 0.0
    for shocks in np.random.default_rng(5).choice(residuals - residuals.mean(), (10, 200_000)):
        move = np.sqrt(variance) * shocks
        variance = p["omega"] + (p["alpha"] + p["gamma"] * (move < 0)) * move**2 + p["beta"] * variance
        total += move
    gains = np.sort(np.expm1(total))
    expected = [-gains[5000], -gains[:5000].mean(), gains[-5000], gains[-5000:].mean()]
    assert clock.measures[0, 0, 1, 0, :4] == pytest.approx(expected, rel=0.05)
    assert clock.variance[0, 0, 1] == pytest.approx(clock.expected_variance(0, 10).sum())


def test_es_short_is_stable_across_seeds_for_a_wild_fat_tailed_asset():
    returns = 4 * gjr_series(1000, nu=3.0)[0]
    found = [
        warmed(settings(seed=seed, models=["gjr"], horizons=["20d"]), returns).measures[0, 0, 1, 0, ES_SHORT]
        for seed in range(8)
    ]
    assert 0 < np.std(found) < 0.06 * np.mean(found)


def test_realised_variance_brings_the_forecast_nearer_the_truth():
    draws, logs = np.random.default_rng(6), np.zeros(1300)
    for day in range(1, len(logs)):
        logs[day] = 0.95 * logs[day - 1] + 0.15 * draws.standard_normal()
    sigmas = 0.01 * np.exp(logs)
    moves = sigmas[:, None] * draws.standard_normal((1300, 50)) / np.sqrt(50)
    returns, bounced = moves.sum(axis=1), 2.0 * (moves**2).sum(axis=1)  # twice what it should be
    errors = []
    for realised in (np.full(1300, np.nan), bounced):
        clock = warmed(settings(models=["gjr"]), returns[:1000], realised[:1000])
        var = stream(clock, returns[1000:-1], 1000, realised[1000:-1])[0][:, 0, 0, 0, 0, VAR]
        errors.append(np.log(var / sigmas[1001:]).std())
    assert errors[1] < 0.85 * errors[0]
    assert np.nanstd(clock.past(0)[2]) == pytest.approx(1, abs=0.1)


def test_a_blend_whose_residuals_have_all_left_the_window_warms_again():
    clock = warmed(settings(window=250, models=["blend", "gjr"]), gjr_series(250)[0])
    stream(clock, np.full(249, np.nan), 250)
    assert not clock.warming[0, 0]
    measures = stream(clock, np.full(3, np.nan), 499)[0]
    assert clock.warming[0, 0] and np.isfinite(measures).all()
