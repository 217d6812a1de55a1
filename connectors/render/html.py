"""The report's building blocks. Text is escaped unless it is `Html`, so a user's names stay text."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files


class Html(str):
    """Markup that is safe to include as it is."""


Content = str | Html


@dataclass(frozen=True)
class ReportSection:
    """One section of a page: its title, its body, and the anchor that the page's menu links to."""

    anchor: str
    title: str
    body: Html


def join(parts: Iterable[Content]) -> Html:
    """Join the parts into markup, escaping those that are not `Html`."""
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, *children: Content, **attributes: object) -> Html:
    """Return an element with these children and attributes, escaping all that is not `Html`.

    `class_` and `data_x` stand for `class` and `data-x`. An attribute that is None is left out.
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def number(value: float | None, form: str = ".3g") -> str:
    """Format a number, or return a dash if it is unknown."""
    return "–" if value is None or not math.isfinite(value) else format(value, form).replace("-", "−")


def p_value(value: float | None, significance: float = 0.05) -> Content:
    """Format a p-value, and highlight it if it is below `significance`."""
    if value is None or not value < significance:
        return number(value, ".2f")
    return tag("b", "<0.001" if value < 0.001 else f"{value:.3f}", class_="rejected")


def badge(zone: str | None, text: str = "") -> Content:
    """Return a label in the colour of a traffic-light zone, or a dash if there is no zone."""
    return tag("span", text or zone, class_=f"badge {zone}") if zone else "–"


def table(headers: Sequence[Content], rows: Iterable[Sequence[Content]], text_columns: int = 1) -> Html:
    """Return a table that a click on a header sorts.

    The first `text_columns` are set left and the rest right.
    """
    head = tag("tr", *(tag("th", header, scope="col") for header in headers))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    whole = tag("table", tag("thead", head), tag("tbody", *body), class_=f"text-{text_columns}")
    return tag("div", whole, class_="scroll")


def page(title: str, subtitle: str, sections: Sequence[ReportSection]) -> str:
    """Return a whole HTML document, with its style and script inside."""
    style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    links = [tag("a", section.title, href=f"#{section.anchor}") for section in sections]
    header = tag("header", tag("h1", title), tag("p", subtitle), tag("nav", *links) if len(links) > 1 else "")
    main = (tag("section", tag("h2", each.title), each.body, id=each.anchor) for each in sections)
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">'),
        tag("title", title),
        tag("style", Html(style)),
    )
    body = tag("body", header, tag("main", *main), tag("script", Html(script)))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
