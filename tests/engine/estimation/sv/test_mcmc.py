import numpy as np
import pytest
from scipy import signal, stats

from engine.estimation.fit import fit
from engine.estimation.sv import grid_filter, mcmc, normal_mixture
from engine.estimation.sv.convergence import effective_size, r_hat
from engine.models.catalogue import model_named
from tests.engine.models.sv.helpers import simulate


def test_the_mixture_is_the_density_of_a_log_chi_square():
    x = np.linspace(-15, 3, 200)
    parts = stats.norm.pdf(x[:, None], normal_mixture.MEANS, np.sqrt(normal_mixture.VARIANCES))
    np.testing.assert_allclose(
        parts @ normal_mixture.SHARES, stats.chi2.pdf(np.exp(x), 1) * np.exp(x), atol=5e-4
    )


def test_the_posterior_with_t_errors_and_leverage_is_the_prior_times_the_exact_likelihood():
    """The oracle weighs independent draws by the grid's likelihood, which shares nothing with the sampler."""
    returns = simulate(260, phi=0.9, sigma=0.2, rho=-0.6, nu=5.0, seed=1)[0]
    returns[100:104] = np.nan
    returns /= np.sqrt(np.nanmean(returns**2))
    found = fit(model_named("sv-particle(dist=t,leverage=true)"), returns, "mcmc")
    random, count, levels = np.random.default_rng(0), 2000, stats.t(4, -0.1, 0.2)
    laws = np.column_stack(  # from the priors, but for the level
        [
            levels.rvs(count, random),
            np.minimum(2 * random.beta(20, 1.5, count) - 1, 0.995),
            np.sqrt(0.025 / random.gamma(2.5, size=count)),
            random.uniform(-0.95, 0.95, count),
            2.5 + random.exponential(10, count),
        ]
    )
    logs = grid_filter.log_densities(laws, returns).sum(axis=1)
    logs += stats.norm.logpdf(laws[:, 0], 0, 10**0.5) - levels.logpdf(laws[:, 0])
    weights = np.exp(logs - logs.max())
    assert weights.sum() ** 2 / (weights @ weights) > 100
    mean = np.average(laws, axis=0, weights=weights)
    std_dev = np.sqrt(np.average((laws - mean) ** 2, axis=0, weights=weights))
    assert found.converged
    assert (np.abs(found.vector() - mean) < 0.3 * std_dev).all()
    np.testing.assert_allclose(list(found.std_errors.values())[1:4], std_dev[1:4], rtol=0.25)


def test_chains_that_are_cut_short_say_so(monkeypatch):
    monkeypatch.setattr(mcmc, "ROUND", 20)
    monkeypatch.setattr(mcmc, "MAX_ROUNDS", 1)
    found = fit(model_named("sv-particle"), simulate(300)[0], "mcmc")
    assert not found.converged
    assert "the chains did not converge" in found.reason


def test_the_diagnostics_on_chains_whose_answers_are_known():
    draws = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((2, 20_000)))
    assert effective_size(draws) == pytest.approx(draws.size * 0.2 / 1.8, rel=0.15)
    assert r_hat(draws) < 1.01
    assert r_hat(draws + np.array([[0], [3]])) > 1.3
    assert r_hat(draws + np.linspace(0, 6, 20_000)) > 1.2
