import json
import pickle
from concurrent.futures import Future

import numpy as np
import pytest
from scipy.signal import lfilter

from engine.estimation.fit import fit
from engine.models.catalogue import model_named
from engine.risk.quantile_curves import VAR
from tests.engine.risk.helpers import gjr_series, revived, settings, started, stream, warmed, weekdays

ROW, RETURNS = np.array([0]), gjr_series(600)[0]


class HeldWorkers:
    def __init__(self):
        self.held = []

    def submit(self, jobs):
        self.held += [(pickle.dumps(job), Future()) for job in jobs]
        return [future for _, future in self.held[-len(jobs) :]]

    def release(self):
        for job, future in self.held:
            future.set_result(pickle.loads(pickle.dumps(pickle.loads(job).run())))


def offer(returns, spec="gjr", **changes):
    result = fit(model_named(spec), returns).to_json()
    return json.dumps(result | {"params": result["params"] | changes})


def test_refits_are_periodic_and_spread_over_the_days():
    clock = started(settings(every=10, models=["historical"]), [f"S{n}" for n in range(60)])
    clock.warm([(row, weekdays(250), RETURNS[:250], np.full(250, np.nan)) for row in range(60)])
    _, decisions = stream(clock, RETURNS[250:271, None].repeat(60, axis=1), 250)
    assert np.bincount([each.row for each in decisions]).tolist() == [2] * 60
    assert np.unique([each.fit_day for each in decisions], return_counts=True)[1].max() < 15


@pytest.mark.parametrize("method", ["qml", "ml", "sml", "mcmc", "gmm", "smm", "indirect", "emm"])
def test_every_sv_estimator_can_drive_the_periodic_refit(method):
    shocks, noise = np.random.default_rng(1).standard_normal((2, 1012))
    returns = 0.01 * np.exp(lfilter([0.363 / 2], [1, -0.9], shocks)) * noise
    clock = warmed(settings(every=10, models=[f"sv-particle(method={method})"]), returns[:1000])
    _, decisions = stream(clock, returns[1000:], 1000)
    assert decisions[-1].fit_day >= weekdays(1001)[-1]
    assert decisions[-1].adopted and decisions[-1].fit.method == method
    assert decisions[-1].fit.params["phi"] == pytest.approx(0.9, abs=0.1)


def test_a_late_fit_changes_nothing_until_it_is_adopted_and_then_catches_up():
    workers, config = HeldWorkers(), settings(models=["gjr"], every=10**6)
    late, prompt = started(config, workers=workers), started(config)
    for day, move in zip(weekdays(253), RETURNS, strict=False):
        late.close(ROW, day, np.array([move]), np.array([np.nan]))
    assert late.warming[0, 0]
    assert not late.ready(ROW)
    assert [len(job) < 5000 for job, _ in workers.held] == [True]
    workers.release()
    assert late.ready(ROW)
    late.adopt(ROW)
    stream(prompt, RETURNS[:253])
    assert late.measures[0] == pytest.approx(prompt.measures[0], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (lambda: offer(100 * RETURNS), "far from 1"),
        (lambda: offer(RETURNS, omega=-1.0), "omega"),
        (lambda: offer(RETURNS, "ewma"), "not among the running models"),
        (lambda: offer(RETURNS[:100]), "too few"),
        (lambda: '{"model": "gjr", "params": {"omega": 1e-6}}', "needs a value"),
        (lambda: "{", "not a fit"),
    ],
)
def test_bad_parameters_are_refused_with_a_reason_and_the_old_ones_stay(text, reason):
    clock = warmed(settings(models=["gjr"]), RETURNS)
    before, decision = clock.measures[0].copy(), clock.offer(0, text())
    assert not decision.adopted
    assert reason in decision.reason
    assert np.array_equal(clock.measures[0], before)


def test_an_estimator_that_raises_costs_only_its_own_fit(monkeypatch):
    monkeypatch.setattr("engine.risk.refits.fit", lambda *_, **__: 1 / 0)
    _, (decision,) = stream(started(settings(models=["gjr"])), RETURNS[:251])
    assert not decision.adopted
    assert "ZeroDivisionError" in decision.reason


def test_parameters_from_outside_serve_a_symbol_without_a_history():
    clock = started(settings(models=["gjr", "blend"], horizons=["5d"]))
    assert clock.offer(0, offer(RETURNS)).adopted
    assert clock.warming[0].tolist() == [False, True]
    stream(clock, RETURNS[:100])
    assert clock.measures[0, 0, 0, 0, VAR] == pytest.approx(
        -np.expm1(-2.32635 * clock.variance[0, 0, 0] ** 0.5), 1e-4
    )
    stream(clock, RETURNS[100:200], 100)
    assert not clock.warming[0].any()


@pytest.mark.parametrize("late_days", [0, 3, 30])
def test_a_correction_repairs_the_state_and_the_fits_that_saw_the_error(late_days):
    config, end = settings(every=20), 541 + late_days
    right, wrong = warmed(config, RETURNS[:530]), warmed(config, RETURNS[:530])
    stream(right, RETURNS[530:end], 530)
    stream(wrong, RETURNS[530:end] - np.log(4) * (np.arange(530, end) == 540), 530)
    assert wrong.measures[0, 1, 0, 0, VAR] > 1.5 * right.measures[0, 1, 0, 0, VAR]
    wrong.amend(0, weekdays(541)[-1], np.log(4))
    expected, found = (stream(clock, RETURNS[end : end + 2], end)[0][-1] for clock in (right, wrong))
    if late_days == 30:
        # A fit saw the error, and is made again at the next close. So is the reference, on the same days.
        expected = stream(warmed(config, RETURNS[: end + 1]), RETURNS[end + 1 : end + 2], end + 1)[0][-1]
        assert found[:, :3, ..., VAR] == pytest.approx(expected[:, :3, ..., VAR], rel=0.005)  # no particles
    assert found[..., VAR] == pytest.approx(expected[..., VAR], rel=0.08 if late_days == 30 else 0.04)
    assert wrong.past(0)[1] == pytest.approx(right.past(0)[1])


def test_a_missing_close_can_be_supplied_later():
    gappy = RETURNS[:300].copy()
    gappy[-1] = np.nan
    clock = warmed(settings(models=["gjr"]), gappy)
    clock.amend(0, weekdays(300)[-1], RETURNS[299])
    stream(clock, RETURNS[300:301], 300)
    assert np.array_equal(clock.past(0)[1], RETURNS[:301])


def test_an_intervention_quickens_the_filter_and_outlasts_a_refilter():
    config = settings(models=["sv-kalman"], every=10**6)
    plain, told = warmed(config, RETURNS), warmed(config, RETURNS)
    told.intervene(0, 2.0, 0.0)
    for clock in (plain, told):
        stream(clock, np.array([0.06, -0.06]), 600)
    assert told.sigma(ROW) > 1.2 * plain.sigma(ROW)
    again = revived(told, config)
    again.amend(0, weekdays(602)[-1], 0.0)
    assert again.sigma(ROW) == pytest.approx(told.sigma(ROW), rel=1e-9)
