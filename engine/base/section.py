"""The base of every section of the settings."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict

from engine.base.clock import duration_ns


class SettingsSection(BaseModel):
    """The base class of every section of the settings.

    It is frozen, and strict about names, so that a mistyped setting is an error and not a default.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _checked_duration(text: str) -> str:
    duration_ns(text)
    return text


Duration = Annotated[str, AfterValidator(_checked_duration)]
