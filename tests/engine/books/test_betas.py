import numpy as np
import pytest

from engine.base.clock import MINUTE
from engine.base.serialization import pack, unpack
from engine.books.regression.methods import hedge_ratios
from engine.records.hedges import HEDGES
from tests.engine.books.helpers import SIGMA, Feed, at, shocks, stage_of

HEDGE = {"benchmark": "INDEX"}
X, OIL, NOISE = shocks(3, 700, correlation=0)
Y = (1.5 * X - 0.5 * OIL + 0.5 * NOISE).astype(np.float32).astype(float)


def feed(series, warm=600, live=0):
    f = Feed()
    for symbol, z in series.items():
        f.past(symbol, z[:warm]).mark(at(1), **{symbol: 100})
        for day in range(live):
            if np.isfinite(z[warm + day]):
                f.mark(at(24, day), day_return=SIGMA * z[warm + day], **{symbol: 100})
    return f


def test_a_warmed_asset_has_a_fitted_ratio_for_each_factor_at_its_first_bar():
    rows = feed({"A": Y, "INDEX": X, "OIL": OIL}).run(hedge=HEDGE | {"factors": ["OIL"]})[HEDGES]
    assert rows.select("symbol", "against", "status").rows() == [("A", "INDEX", "ok"), ("A", "OIL", "ok")]
    assert (np.abs(rows["ratio"].to_numpy() - [1.5, -0.5]) < 3 * rows["std_error"].to_numpy()).all()
    assert rows["std_error"].max() < 0.1
    assert rows["noise_variance"][0] == pytest.approx((0.5 * SIGMA) ** 2, rel=0.4)


def test_the_stream_equals_the_batch_filter_at_each_refit():
    rows = feed({"A": Y, "INDEX": X}, live=30).run(hedge=HEDGE, refit={"every": 1})[HEDGES]
    fitted = hedge_ratios(SIGMA * Y[1:629], SIGMA * X[1:629])
    assert rows.height == 31
    assert rows["noise_variance"][-1] == pytest.approx(fitted.noise_variance, rel=1e-3)
    assert rows["ratio"][-1] == pytest.approx(
        hedge_ratios(SIGMA * Y[1:630], SIGMA * X[1:630]).ratio[-1, 0], abs=1e-3
    )


def test_refits_come_at_the_set_interval():
    rows = feed({"A": Y, "INDEX": X}, live=50).run(hedge=HEDGE, refit={"every": 10})[HEDGES]
    changes = np.flatnonzero(np.diff(rows["noise_variance"].to_numpy()))
    assert len(changes) >= 4
    assert set(np.diff(changes)) == {10}


def test_a_holiday_of_either_side_misaligns_nothing():
    def with_holidays(z, every):
        z = z.copy()
        days = np.arange(3, len(z) - 1, every)
        z[days + 1] += z[days]
        z[days] = np.nan
        return z

    rows = feed({"A": with_holidays(2 * X, 5), "INDEX": with_holidays(X, 7)}, live=40).run(hedge=HEDGE)[
        HEDGES
    ]
    np.testing.assert_allclose(rows["ratio"], 2, atol=1e-4)


def test_an_asset_with_no_history_learns_its_ratio_from_the_first_days_bars():
    f, index, asset = (
        Feed(),
        100 * np.exp(5e-4 * X.cumsum()),
        50 * np.exp(5e-4 * (0.3 * X + NOISE / 2).cumsum()),
    )
    for bar in range(390):
        f.mark(at(1) + bar * MINUTE, INDEX=index[bar], A=asset[bar] / (2 if bar >= 380 else 1))
    f.record("split", at(1) + 380 * MINUTE, symbol="A", ratio=2.0)
    row = f.run(hedge=HEDGE)[HEDGES].row(-1, named=True)
    assert row["ratio"] == pytest.approx(0.3, abs=0.07)
    assert row["std_error"] < 0.15
    assert row["status"] == "warming"


def test_an_intervention_lets_the_ratio_jump_whenever_it_is_reported():
    def ratio(reported):
        f = feed({"A": np.where(np.arange(700) < 602, Y, Y - 1.5 * X), "INDEX": X}, live=20)
        if reported:
            f.record("intervention", reported, at(5, 2), symbol="A", state_variance=4.0)
        return f.run(hedge=HEDGE, refit={"every": 999})[HEDGES]["ratio"][-1]

    assert ratio(None) > 1
    assert abs(ratio(at(5, 2))) < 0.5
    assert ratio(at(5, 9)) == ratio(at(5, 2))


def test_extra_noise_variance_makes_a_day_count_for_nothing():
    f = feed({"A": Y, "INDEX": X}, live=2).record("intervention", at(5, 1), symbol="A", noise_variance=1e3)
    ratios = f.run(hedge=HEDGE, refit={"every": 999})[HEDGES]["ratio"]
    assert abs(ratios[2] - ratios[1]) < 1e-6 < abs(ratios[1] - ratios[0])


def test_a_benchmark_that_is_set_after_a_restart_is_fitted_from_the_saved_windows():
    f = feed({"A": Y, "INDEX": X})
    expected = f.run(hedge=HEDGE)[HEDGES]["ratio"].item()
    assert not f.run()
    stage = stage_of(hedge=HEDGE)
    stage.restore(unpack(pack(f.stage.snapshot())))
    assert stage.process(Feed().mark(at(2), A=100).summary())[HEDGES]["ratio"].item() == expected


@pytest.mark.parametrize("days", [4, 10, 40])
def test_the_standard_error_is_honest_from_the_first_days(days):
    z, f = shocks(101, days, correlation=0, seed=days), Feed()
    z[:, 1] /= 50  # the first day that counts is a quiet one
    betas = np.random.default_rng(0).normal(1, 0.5, 100)
    for day in range(days):
        f.mark(at(24, day), day_return=SIGMA * z[100, day], INDEX=100)
        for asset, beta in enumerate(betas):
            f.mark(
                at(24, day), day_return=SIGMA * (beta * z[100, day] + z[asset, day]), **{f"{asset:02d}": 9}
            )
    rows = f.run(hedge=HEDGE)[HEDGES].tail(100)
    assert 0.5 < np.sqrt(np.mean(((rows["ratio"] - betas) / rows["std_error"]).to_numpy() ** 2)) < 1.3
