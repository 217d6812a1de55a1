"""`riskfeed schema`: the JSON Schemas of the records and the settings."""

import json
from pathlib import Path
from typing import Any

from connectors.config.schemas import all_schemas
from connectors.config.settings import Settings
from connectors.files.overwrites import refuse_overwrites, settings_files
from connectors.files.staging import staged, writing
from engine.base.errors import InputError


def schemas_named(name: str | None) -> dict[str, Any]:
    """Return the one schema of this name, or all of them, by name."""
    schemas = all_schemas()
    if name is not None and name not in schemas:
        raise InputError(f"there is no schema {name!r}: choose from {', '.join(schemas)}")
    return schemas if name is None else {name: schemas[name]}


def write_schemas(name: str | None, out: Path, settings: Settings, config: Path | None) -> list[Path]:
    """Write a NAME.schema.json file for the one schema, or for each, and return the paths."""
    files = {out / f"{each}.schema.json": schema for each, schema in schemas_named(name).items()}
    refuse_overwrites({"--out": files}, settings_files(settings, config))
    with staged(out) as staging, writing(out):
        for path, schema in files.items():
            (staging / path.name).write_text(json.dumps(schema, indent=2) + "\n")
    return list(files)
