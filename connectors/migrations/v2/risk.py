"""Version 2 of an asset stage's risk models."""

from engine.base.state import State


def asset_stage(stage: State) -> None:
    pass
