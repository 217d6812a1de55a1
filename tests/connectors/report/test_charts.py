import re
from xml.etree import ElementTree

import numpy as np
import pytest

from connectors.render.axes import number_ticks, time_ticks
from connectors.render.charts import ChartFrame, Trace, chart
from connectors.render.html import ReportSection, page, table
from engine.base.clock import DAY, HOUR


def paths(svg):
    return [each.get("d") for each in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}path")]


def test_a_long_line_is_thinned_but_keeps_its_one_spike():
    x, y = np.arange(200_000), np.zeros(200_000)
    y[123_456] = 1
    line = paths(chart("t", [Trace("", x, y)], ChartFrame(time=False)))[-1]
    heights = np.array(re.findall(r"-?\d+", line), int)[1::2].cumsum()
    assert len(line) < 5000
    assert np.ptp(heights) > 160


@pytest.mark.parametrize("y", [[], [np.nan], [0.0], [3.0, 3.0], [1e-12, np.inf, 1e12]])
@pytest.mark.parametrize("style", ["line", "dots", "spikes"])
def test_odd_data_give_a_valid_picture(y, style):
    svg = chart("t", [Trace("a", 1.7e18 + DAY * np.arange(len(y)), y, style)])
    assert paths(svg)
    assert not re.search("nan|inf", svg)


def test_ticks_are_round():
    assert [label for _, label in number_ticks(-0.012, 0.011, 6, percent=True)] == [
        "−1.0%",
        "−0.5%",
        "0.0%",
        "0.5%",
        "1.0%",
    ]
    assert [label for _, label in time_ticks(100 * DAY, 1500 * DAY, 5)] == ["1971", "1972", "1973", "1974"]
    assert [label for _, label in time_ticks(HOUR, 13 * HOUR, 2)] == ["01-01 06:00", "01-01 12:00"]


def test_a_users_text_stays_text():
    name = '<img src="x">&'
    drawn = chart(name, [Trace(name, [0, 1], [0, 1])])
    html = page(name, name, [ReportSection(name, name, table([name], [[name], [drawn]]))])
    assert "<img" not in html
    assert name in "".join(ElementTree.fromstring(drawn).itertext())
