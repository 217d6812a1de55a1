"""`riskfeed init`: writes a settings file to start from."""

from pathlib import Path

from connectors.config.settings import Settings
from connectors.config.template import template
from engine.base.errors import InputError


def write_settings_file(file: Path, settings: Settings) -> None:
    """Write every setting with its meaning and default. An existing file is an error."""
    try:
        with file.open("x", encoding="utf-8") as new:
            new.write(template(settings))
    except FileExistsError:
        raise InputError(f"{file}: exists already: remove it, or name another file") from None
