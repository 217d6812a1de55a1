"""Version 2 of an asset task's ordering."""

from engine.base.state import State


def asset_task(task: State) -> None:
    pass
