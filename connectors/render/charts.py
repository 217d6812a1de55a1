"""Small line and dot charts as SVG, which stand alone as a file or inside a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from connectors.render.axes import Ticks, number_ticks, time_ticks
from connectors.render.html import Html, tag
from engine.base.arrays import Floats

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
GREY, RED = "#9aa3ad", "#c62828"

LEFT, RIGHT, TOP, BOTTOM = 54, 28, 50, 26
_LEGEND_LINE = 16


@dataclass(frozen=True)
class Trace:
    """One series of a chart: its points, its style and its label.

    Points that are not finite are left out. A line's `x` must rise.
    """

    label: str  # empty keeps it out of the legend
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "dots", "spikes"] = "line"  # spikes rise and fall from zero
    colour: str | None = None


@dataclass(frozen=True)
class ChartFrame:
    """A chart's size in pixels, and the kinds of its axes."""

    time: bool = True  # x is in UTC nanoseconds
    percent: bool = True  # y is a fraction
    width: int = 960
    height: int = 260
    grain: int = 1  # pixels to a column: of the points in one, only the extremes are drawn


@dataclass(frozen=True)
class _Axis:
    """A linear scale that maps the values from `low` to `high` onto the pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def pixels(self, values: ArrayLike) -> Floats:
        share = (np.asarray(values, np.float64) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)


def chart(title: str, traces: Sequence[Trace], frame: ChartFrame = ChartFrame()) -> Html:
    """Draw the traces as one SVG element, with a title, a legend and a grid."""
    points = [_finite(trace) for trace in traces]
    colours = [trace.colour or COLOURS[index % len(COLOURS)] for index, trace in enumerate(traces)]
    legend, extra = _legend(traces, colours, frame.width)
    height = frame.height + extra
    zero = [np.zeros(1)] if any(trace.style == "spikes" for trace in traces) else []
    across = _Axis(*_extent([x for x, _ in points], 0.005), LEFT, frame.width - RIGHT)
    up = _Axis(*_extent([y for _, y in points] + zero, 0.04), height - BOTTOM, TOP + extra)
    strokes = [
        _stroke(trace.style, colour, _path(trace.style, across.pixels(x), up.pixels(y), up, frame.grain))
        for trace, colour, (x, y) in zip(traces, colours, points, strict=True)
        if len(x)
    ]
    x_ticks = (time_ticks if frame.time else number_ticks)(across.low, across.high, frame.width // 100)
    grid = _grid(across, x_ticks, up, number_ticks(up.low, up.high, 6, frame.percent))
    return tag(
        "svg",
        tag("title", title),
        tag("rect", width="100%", height="100%", fill="#fff"),
        tag("text", title, x=LEFT, y=17, font_size=13, font_weight=600, fill="#1c2530"),
        *legend,
        *(grid if strokes else [tag("text", "No data", x=LEFT, y=height // 2)]),
        *strokes,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {frame.width} {height}",
        role="img",
        font_family="system-ui,sans-serif",
        font_size=11,
        fill="#55606c",
    )


def _finite(trace: Trace) -> tuple[Floats, Floats]:
    x, y = np.asarray(trace.x, np.float64), np.asarray(trace.y, np.float64)
    known = np.isfinite(x) & np.isfinite(y)
    return x[known], y[known]


def _extent(arrays: list[Floats], margin: float) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *arrays])
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if high - low <= 1e-12 * abs(high):
        room = 0.01 * abs(high) or 1.0
        return low - room, high + room
    return low - margin * (high - low), high + margin * (high - low)


def _legend(traces: Sequence[Trace], colours: list[str], width: int) -> tuple[list[Html], int]:
    """Return the legend's keys, and the height that they need beyond one line."""
    keys, x, extra = [], LEFT, 0
    for trace, colour in zip(traces, colours, strict=True):
        if not trace.label:
            continue
        room = 36 + round(6.2 * len(trace.label))
        if x > LEFT and x + room > width:
            x, extra = LEFT, extra + _LEGEND_LINE
        path = f"M{x + 8} {33 + extra}h0" if trace.style == "dots" else f"M{x} {33 + extra}h16"
        keys += [_stroke(trace.style, colour, path, 2), tag("text", trace.label, x=x + 20, y=37 + extra)]
        x += room
    return keys, extra


def _grid(across: _Axis, x_ticks: Ticks, up: _Axis, y_ticks: Ticks) -> list[Html]:
    xs = [(round(float(across.pixels(value))), label) for value, label in x_ticks]
    ys = [(round(float(up.pixels(value))), label) for value, label in y_ticks]
    lines = [f"M{LEFT} {y}H{across.end}" for y, _ in ys] + [f"M{x} {up.start}v4" for x, _ in xs]
    return [
        tag("path", d="".join(lines), stroke="#dfe3e8"),
        tag("g", *(tag("text", label, x=LEFT - 6, y=y + 4) for y, label in ys), text_anchor="end"),
        tag("g", *(tag("text", label, x=x, y=up.start + 17) for x, label in xs), text_anchor="middle"),
    ]


def _stroke(style: str, colour: str, path: str, width: float = 1.2) -> Html:
    return tag(
        "path",
        d=path,
        fill="none",
        stroke=colour,
        stroke_width=5 if style == "dots" else width,
        stroke_linecap="round" if style == "dots" else None,
        stroke_linejoin="round",
        stroke_dasharray="4 3" if style == "dashed" else None,
    )


def _path(style: str, x: Floats, y: Floats, up: _Axis, grain: int) -> str:
    if style == "dots" or len(x) == 1:
        return "".join(f"M{a} {b}h0" for a, b in np.unique(np.rint([x, y]).astype(int), axis=1).T.tolist())
    columns, y = np.rint(x / grain).astype(int) * grain, np.rint(y).astype(int)
    starts = np.flatnonzero(np.diff(columns, prepend=columns[0] - 1))
    top, bottom = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
    if style == "spikes":
        zero = round(float(up.pixels(0.0)))
        spans = np.array([columns[starts], np.minimum(top, zero), np.maximum(bottom, zero)])
        return "".join(f"M{a} {b}V{c}" for a, b, c in spans.T.tolist())
    rising = y[starts] > y[np.append(starts[1:], len(y)) - 1]
    ends = np.where(rising, [bottom, top], [top, bottom]).T.ravel()
    moves = np.diff([np.repeat(columns[starts], 2), ends]).T
    steps = " ".join(f"{a} {b}" for a, b in moves.tolist() if a or b).replace(" -", "-")
    return f"M{columns[0]} {ends[0]}l{steps or '0 0'}"
