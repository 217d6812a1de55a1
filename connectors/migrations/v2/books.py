"""Version 2 of the book stage."""

from engine.base.state import State


def book_stage(stage: State) -> None:
    pass
