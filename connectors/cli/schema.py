"""`riskfeed schema`: JSON Schemas of the records and the settings."""

import json
from pathlib import Path
from typing import Annotated

import typer

from connectors.cli.common import Config, Sets


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]", help="The schema: a topic's short name, or `settings`; by default all."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write NAME.schema.json files to this folder.")
    ] = None,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Print one JSON Schema, or all of them in one object by name."""
    from connectors.app.schema import schemas_named, write_schemas
    from connectors.config.settings import load_settings

    settings = load_settings(config, sets)  # no schema depends on them, but a mistake is still reported
    if out is None:
        schemas = schemas_named(name)
        print(json.dumps(schemas[name] if name else schemas, indent=2))
    else:
        print(*write_schemas(name, out, settings, config), sep="\n")
