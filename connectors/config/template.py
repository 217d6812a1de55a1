"""The commented settings file that `riskfeed init` writes."""

import itertools
import logging
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from connectors.base.secrets import is_surely_path
from connectors.config.keys import Key
from connectors.config.listing import ANY_NAME, Setting, settings_of, toml, toml_key

_INTRODUCTION = """\
# Settings for riskfeed: pass this file with --config.
# A line that is commented out shows the default. A variable such as RISKFEED_RISK__LEVELS
# overrides the file, and a flag such as --set risk.levels=[0.99] overrides both."""

log = logging.getLogger(__name__)


def template(settings: BaseModel) -> str:
    """Return a TOML file of every setting, commented out unless it was given. A secret is never written."""
    given = settings.model_dump(exclude_unset=True)
    lines = [_INTRODUCTION]
    for section, group in itertools.groupby(settings_of(type(settings)), lambda setting: setting.key[:-1]):
        members = list(group)
        if section[-1:] == (ANY_NAME,):
            lines += ["", f"# [{'.'.join(section)}]", *_entries(members, {})]
            for name, values in _at(given, section[:-1]).items():
                lines += ["", f"[{'.'.join(section[:-1])}.{toml_key(name)}]"]
                lines += [f"{field} = {toml(value)}" for field, value in values.items()]
        else:
            lines += [
                "",
                *[f"[{'.'.join(section)}]"] * bool(section),
                *_entries(members, _at(given, section)),
            ]
    return "\n".join(lines) + "\n"


def _at(tree: dict[str, Any], key: Key) -> dict[str, Any]:
    for name in key:
        tree = tree.get(name, {})
    return tree


def _entries(settings: list[Setting], given: dict[str, Any]) -> Iterator[str]:
    for setting in settings:
        name = setting.key[-1]
        yield from textwrap.wrap(setting.meaning, 100, initial_indent="## ", subsequent_indent="## ")
        if isinstance(path := given.get(name), Path) and not is_surely_path(path):
            log.warning("%s names no file here and may be a secret, so it is left out", ".".join(setting.key))
            yield f"# {name} ="
        elif given.get(name) is not None and not setting.secret:
            yield f"{name} = {toml(given[name])}"
        else:
            yield f"# {name} =" + ("" if setting.default is None else f" {toml(setting.default)}")
