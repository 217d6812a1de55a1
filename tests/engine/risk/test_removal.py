import numpy as np

from engine.base.clock import MINUTE
from engine.base.serialization import pack
from engine.base.state import Removal
from engine.risk.intraday.clock import AtClose, IntradayClock
from engine.risk.settings import AssetRiskSettings
from tests.engine.risk.helpers import gjr_series, revived, settings, started, stream, weekdays

CONFIG = settings(window=260, every=5, horizons=["1d", "3d"])
RETURNS = np.stack([gjr_series(275, seed)[0] for seed in range(3)], axis=1)
REFUSED = {"adopted": False, "reason": "as published"}


def busy(symbols):
    """A clock just after a close, whose symbols have interventions, recalled decisions and pending fits."""
    returns = RETURNS[:, ["ABC".index(symbol) for symbol in symbols]]
    clock, unknown = started(CONFIG, symbols), np.full(255, np.nan)
    clock.warm([(row, weekdays(255), returns[:255, row], unknown) for row in range(len(symbols))])
    stream(clock, returns[255:262], 255)
    for row, symbol in enumerate(symbols):
        clock.intervene(row, 0.1 * (1 + "ABC".index(symbol)), 0.0)
        for day in weekdays(275)[255:].tolist():
            clock.recall(row, "gjr" if symbol == "C" else "score-t", day, REFUSED)
    return clock


def test_the_others_go_on_as_if_a_removed_symbol_had_never_been_and_it_returns_as_new():
    clock, expected = busy("ABC"), busy("CB")
    clock.remove(Removal.of(np.array([0]), 3))
    for each in (clock, expected):
        each.add("A")
    later, restored = RETURNS[262:, ::-1], revived(clock, CONFIG)
    assert np.array_equal(restored.measures[:3], expected.measures[:3])
    (measures, decisions), (wanted, decided) = stream(clock, later, 262), stream(expected, later, 262)
    assert np.array_equal(measures, wanted)
    outcomes = [[(d.row, d.model, d.fit_day, d.reason) for d in each] for each in (decisions, decided)]
    assert outcomes[0] == outcomes[1]
    assert {(d.row, d.model) for d in decisions if d.reason == "as published"} == {(0, "gjr"), (1, "score-t")}


def test_a_removed_symbol_takes_its_pending_fits_with_it():
    clock, rows = started(CONFIG, "AB"), np.arange(2)
    for day, returns in zip(weekdays(250), RETURNS[:250, :2], strict=True):
        clock.close(rows, day, returns, np.full(2, np.nan))
    assert clock.pending(rows).all()
    clock.remove(Removal.of(np.array([0]), 2))
    clock.add("A")
    assert clock.pending(rows).tolist() == [True, False]
    assert {decision.row for decision in clock.adopt(rows)} == {0}


def test_the_intraday_clock_forgets_a_removed_symbol():
    config = AssetRiskSettings(risk={"horizons": ["5m", "1d"]})
    calendar = config.calendar_of("A")
    session = int(calendar.session_of(1_700_000_000 * 10**9))
    stamps = calendar.opens[session] + MINUTE * np.arange(1, 200)
    daily = AtClose(np.empty(0), np.full((3, 4, 1), 1e-4), 0)

    def clock_of(columns):
        clock = IntradayClock(config, [calendar])
        clock.start(np.arange(len(columns)), calendar)
        for row, column in enumerate(columns):
            clock.warm(row, calendar, stamps, np.exp(RETURNS[:199, column].cumsum() / 20), daily)
        return clock

    clock, expected = clock_of([0, 1, 2]), clock_of([2, 1])
    clock.remove(Removal.of(np.array([0]), 3))
    for each in (clock, expected):
        each.start(np.array([2]), calendar)
    assert pack(clock.snapshot()) == pack(expected.snapshot())
