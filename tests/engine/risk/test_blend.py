import numpy as np
import pytest

from engine.risk import blend_weights
from engine.risk.quantile_curves import VAR
from tests.engine.risk.helpers import gjr_series, settings, stream, warmed


def test_weight_moves_to_the_member_with_the_lower_quantile_loss():
    returns, sigmas = gjr_series(2000)
    members = np.stack([np.full(2000, returns.std()), sigmas[:-1]], axis=1)
    quantiles = np.quantile(returns[:, None] / members, blend_weights.TAILS, axis=0).T.copy()
    weights = blend_weights.weights_over(np.zeros(2), np.ones(2, bool), returns, members, quantiles)
    assert weights[0].tolist() == [0.5, 0.5]
    assert weights[1000:, 1].mean() > 0.8


def test_the_tilt_takes_back_much_of_a_bias_in_the_scale():
    draws, quantiles = np.random.default_rng(0).standard_normal((200, 500)), np.array([-2.326, -1.645])
    low, right, high = (
        np.mean([blend_weights.tilt_over(x * z, quantiles) for z in draws]) for x in (1.4, 1, 0.7)
    )
    assert right == pytest.approx(0, abs=0.015)
    assert low > 0.3 * np.log(1.4)
    assert high < -0.05


@pytest.mark.parametrize("reports", [True, False])
def test_var_rises_ahead_of_a_quarterly_jump_and_only_then(reports):
    returns = gjr_series(1630, seed=1)[0]
    is_report = np.arange(1630) % 65 == 30  # thirteen weeks of weekdays
    returns[is_report] *= 6 if reports else 1
    clock = warmed(settings(models=["blend", "gjr"], horizons=["2d"]), returns[:1500])
    var = stream(clock, returns[1500:-1], 1500)[0][:, 0, :, :, 0, VAR]
    ratios = var[:, 0, 0] / var[:, 1, 0]
    lift = ratios[is_report[1501:]].mean() / np.median(ratios)
    assert lift > 2 if reports else 0.85 < lift < 1.15
    assert clock.variance[0, 0, 1] == pytest.approx(clock.expected_variance(0, 100)[0, :2].sum())
    assert (var[:, 0, 1] > var[:, 0, 0]).all()
