"""The two reference pages that are made from the code: python -m connectors.config.pages docs"""

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from connectors.codec.field_map import FIELDS
from connectors.config.keys import DEEPEST_KEY
from connectors.config.listing import settings_of, toml
from connectors.config.schemas import INPUT_FIELDS, NEEDED_BY_TYPE, json_type
from connectors.config.setting_values import LARGEST_FILE
from connectors.config.settings import Settings
from engine.records.catalogue import TOPICS
from engine.records.topic import Field, Topic

_MADE = "<!-- Made from the code by `python -m connectors.config.pages docs`. -->"

_SETTINGS = f"""\
# Settings

Each source overrides the one before it. `riskfeed init` writes a commented file of all the settings,
and [config/](../config) has examples.

| source | example |
|---|---|
| a TOML file, given with `--config` | `levels = [0.99]` under `[risk]` |
| a variable | `RISKFEED_RISK__LEVELS='[0.99]'` |
| a flag | `--set risk.levels=[0.99]` |

In a variable or a flag, a value is read as TOML and otherwise as bare text, and a list may be written
`1d,10d`. Names of your own keep their case and their dots: `--set symbols.BRK.B.multiplier=10`. A
duration is a number and `ms`, `s`, `m`, `h` or `d`. An unknown key is an error. A file holds at most
{LARGEST_FILE >> 20} MiB, nested {DEEPEST_KEY} deep."""

_RECORDS = """\
# Records

`riskfeed schema TOPIC` prints a topic's JSON Schema, and `riskfeed schema --out DIR` writes them all.

## Input

A Kafka message is one JSON object, an array of them, or several on separate lines. Numbers may be
text, and unknown fields are ignored. [Files](files.md) carry the same fields as columns."""

_OUTPUT = """\
## Output

An unknown value is `null`, never NaN. On Kafka, the fields marked ◆ form a list called `measures` inside
one message; in files each measure is a row, and the rows share the message's `id`. Every record has:"""


def pages() -> dict[str, str]:
    """Return the Markdown of each reference page, by file name."""
    parts = {"settings.md": _settings(), "records.md": _records()}
    return {name: "\n\n".join([_MADE, *blocks]) + "\n" for name, blocks in parts.items()}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cell.replace('|', '&#124;') for cell in row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _codes(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _settings() -> Iterator[str]:
    yield _SETTINGS
    for section, group in itertools.groupby(settings_of(Settings), lambda each: each.key[:-1][:1]):
        yield f"## {section[0] if section else 'General'}"
        rows = [
            (
                f"`{'.'.join(each.key)}`",
                "" if each.default in (None, {}, ()) else f"`{toml(each.default)}`",
                each.meaning,
            )
            for each in group
        ]
        yield _table(("key", "default", "meaning"), rows)


def _records() -> Iterator[str]:
    yield _RECORDS
    topics = {name: ", ".join(kind for kind in FIELDS if name in FIELDS[kind]) for name in INPUT_FIELDS}
    rows = [(f"`{name}`", topics[name], meaning) for name, (_, meaning) in INPUT_FIELDS.items()]
    yield _table(("field", "topics", "meaning"), rows)
    yield _table(
        ("`type`", "needs"), [(f"`{kind}`", _codes(names)) for kind, names in NEEDED_BY_TYPE.items()]
    )
    yield _OUTPUT
    yield _fields(Topic("", {}, (), ()).columns.items(), ())
    for name, topic in TOPICS.items():
        key = " or else ".join(f"`{field}`" for field in topic.key)
        yield f"### {name}\n\nVersion {topic.version}. Kafka key: {key}."
        yield _fields([*topic.fields.items(), *topic.measures.items()], list(topic.measures))


def _fields(fields: Iterable[tuple[str, Field]], measures: Sequence[str]) -> str:
    rows = []
    for name, field in fields:
        kinds, form = json_type(field)
        rows.append(
            (
                f"`{name}`" + " ◆" * (name in measures),
                "JSON" if field.is_json else form or kinds[0],
                field.meaning,
            )
        )
    return _table(("field", "type", "meaning"), rows)


if __name__ == "__main__":
    for page, text in pages().items():
        Path(sys.argv[1], page).write_text(text, encoding="utf-8")
