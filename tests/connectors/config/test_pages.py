from pathlib import Path

from connectors.config.listing import settings_of
from connectors.config.pages import pages
from connectors.config.settings import Settings

DOCS = Path(__file__).parents[3] / "docs"


def test_the_reference_pages_are_current():
    stale = [name for name, text in pages().items() if (DOCS / name).read_text(encoding="utf-8") != text]
    assert not stale, "run: python -m connectors.config.pages docs"


def test_every_setting_says_what_it_means():
    assert [setting.key for setting in settings_of(Settings) if not setting.meaning] == []
