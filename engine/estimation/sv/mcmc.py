"""The posterior by Markov chain Monte Carlo.

The estimates are the posterior's means, and the standard errors are its standard deviations.
Two chains start apart and run until they agree and hold enough independent draws, or a limit is met.
"""

import numpy as np

from engine.estimation.sv.chain import McmcChain
from engine.estimation.sv.convergence import effective_size, r_hat
from engine.estimation.sv.ml import exact_loglik
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.models.sv.law import NORMAL_NU, Law

STARTS = Law(-0.6, 0.88, 0.4, nu=6.0), Law(0.0, 0.98, 0.12, nu=20.0)
BURN_IN, TUNE_EVERY = 200, 20
ROUND, MAX_ROUNDS = 250, 24  # sweeps of each chain between checks
ENOUGH_DRAWS, AGREED = 150, 1.05
MIN_DRAWS, DISAGREED = 30, 1.1  # past these, the means are not to be used


def estimate(problem: SvProblem) -> SvEstimate:
    names = problem.model.parameter_names
    columns = [Law._fields.index(name) for name in names]
    chains = [_burnt_in(problem, start, number) for number, start in enumerate(STARTS)]
    draws = np.empty((len(names), len(chains), 0))
    for _ in range(MAX_ROUNDS):
        more = np.array([[chain.sweep() for _ in range(ROUND)] for chain in chains])
        draws = np.concatenate([draws, more[..., columns].transpose(2, 0, 1)], axis=2)
        sizes, r_hats = np.array([(effective_size(one), r_hat(one)) for one in draws]).T
        if sizes.min() >= ENOUGH_DRAWS and r_hats.max() <= AGREED:
            break
    pooled = draws.reshape(len(names), -1)
    diagnostics = {
        "draws": pooled.shape[1],
        "acceptance_rate": sum(chain.accepted for chain in chains) / sum(chain.proposed for chain in chains),
        "effective_sample_size": sizes.min(),
        "r_hat": r_hats.max(),
    }
    summary = f"R-hat {r_hats.max():.2f}, {sizes.min():.0f} effective draws"
    mixed = sizes.min() >= MIN_DRAWS and r_hats.max() <= DISAGREED
    return SvEstimate(
        pooled.mean(axis=1),
        exact_loglik(problem, pooled.mean(axis=1)),
        failure="" if mixed else f"the chains did not converge: {summary}",
        caution="" if sizes.min() >= ENOUGH_DRAWS else f"the chains mixed slowly: {summary}",
        covariance=np.cov(pooled),
        intervals=np.quantile(pooled, [0.025, 0.975], axis=1),
        diagnostics=diagnostics,
    )


def _burnt_in(problem: SvProblem, start: Law, number: int) -> McmcChain:
    start = start if problem.model.dist == "t" else start._replace(nu=NORMAL_NU)
    chain = McmcChain(problem, start, problem.generator(f"chain {number}"))
    for sweep in range(1, BURN_IN + 1):
        chain.sweep(tune=sweep % TUNE_EVERY == 0)
    return chain
