"""`riskfeed init`: writes a settings file to start from."""

import os
from pathlib import Path

from connectors.config.settings import Settings
from connectors.config.template import template
from connectors.files.staging import write_whole
from engine.base.errors import InputError


def write_settings_file(file: Path, settings: Settings) -> None:
    """Write every setting with its meaning and default. An existing file is an error."""
    if os.path.lexists(file):
        raise InputError(f"{file}: exists already: remove it, or name another file")
    if not file.parent.is_dir():
        raise InputError(f"{file}: its folder does not exist")
    write_whole(file, template(settings).encode())
