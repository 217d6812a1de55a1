"""`riskfeed init`: a settings file to start from."""

from pathlib import Path
from typing import Annotated

import typer

from connectors.cli.common import Config, Sets


def command(
    file: Annotated[
        Path, typer.Argument(metavar="[FILE]", help="The settings file to write, or - to print the settings.")
    ] = Path("riskfeed.toml"),
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Write every setting with its meaning and default. Those given here are filled in, except secrets."""
    from connectors.app.init import write_settings_file
    from connectors.config.settings import load_settings
    from connectors.config.template import template

    settings = load_settings(config, sets, environment={})
    if str(file) == "-":
        print(template(settings), end="")
        return
    write_settings_file(file, settings)
    print(f"Wrote {file}. Use it with --config {file}")
