import re
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import engine
from engine.base.jobs import InlineWorkers
from engine.risk.daily import DailyClock
from engine.risk.settings import AssetRiskSettings
from tests.engine.models.garch.helpers import stock_like

RETURNS = stock_like()


def test_importing_the_package_loads_nothing_and_every_public_name_is_documented():
    script = (
        "import sys, engine; print([name for name in sys.modules if name.startswith(('engine.', 'numpy'))])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
    page = (Path(__file__).parents[3] / "docs" / "python.md").read_text()
    assert [name for name in engine.__all__ if f"`{getattr(engine, name).__name__}" not in page] == []


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[3] / "docs" / "python.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert 0.01 < names["risk"].var < names["risk"].es < 0.2


def test_lists_arrays_polars_and_pandas_give_one_fit():
    values = [None, *RETURNS[:600].tolist()]
    forms = [
        np.array(values, float),
        pl.Series(values),
        pd.Series(values, dtype="Float64"),
        pl.DataFrame(values),
    ]
    assert [engine.fit(form).params for form in forms] == [engine.fit(values).params] * 4


@pytest.mark.parametrize("spec", ["gjr", "sv-kalman"])
def test_its_figures_are_the_engines(spec):
    risk = {"models": [spec], "levels": [0.975], "horizons": ["1d", "10d"]}
    clock, row = (
        DailyClock(AssetRiskSettings(risk=risk, refit={"every": 10**6}), InlineWorkers()),
        np.array([0]),
    )
    clock.add("")
    clock.warm([(0, np.arange(1400), RETURNS[:1400], np.full(1400, np.nan))])
    model = engine.fit(RETURNS[:1400], spec)
    for day in range(1400, 1430):
        clock.close(row, day, RETURNS[day : day + 1], np.full(1, np.nan))
        model.update(RETURNS[day])
    assert astuple(model.risk(0.975))[:4] == pytest.approx(clock.measures[0, 0, 0, 0, :4], rel=1e-12)
    assert astuple(model.risk(0.975, 10))[:4] == pytest.approx(clock.measures[0, 0, 1, 0, :4], rel=0.02)


def test_updating_equals_starting_from_the_longer_series_also_over_missing_days():
    model, later = engine.fit(RETURNS[:1400]), [0.01, None, np.nan, -0.03]
    for value in later:
        model.update(value)
    whole = engine.FittedModel(model.result, [*RETURNS[:1400], *later])
    assert astuple(model.risk()) == pytest.approx(astuple(whole.risk()), rel=1e-6)
    np.testing.assert_array_equal(model.volatility(), whole.volatility())


def test_hindsight_sees_a_shock_coming():
    returns = RETURNS.copy()
    returns[1000:1005] = 0.08
    model = engine.fit(returns, "sv-kalman")
    assert model.volatility(smoothed=True)[999] > 1.1 * model.volatility()[999]


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: engine.fit(100 * RETURNS).risk(), "divide percent by 100"),
        (lambda: engine.fit(RETURNS[:50]).risk(), "too few returns"),
        (lambda: engine.fit(RETURNS).risk(99), "such as 0.99"),
        (lambda: engine.fit(RETURNS).risk(days=1.5), "whole number"),
        (lambda: engine.fit(RETURNS).update("up"), "must be numbers"),
        (lambda: engine.fit(np.ones((9, 2))), "one series"),
        (lambda: engine.fit(RETURNS, "grj"), "unknown model"),
    ],
)
def test_a_mistake_gets_a_hint_and_no_figure(call, hint):
    with pytest.raises(engine.InputError, match=hint):
        call()
