"""Every setting that can change a figure."""

from engine.books.settings import BookStageSettings
from engine.options.settings import OptionsSettings


class EngineSettings(BookStageSettings):
    """All the settings of the engine: those of the market, asset risk, books and options."""

    options: OptionsSettings = OptionsSettings()
