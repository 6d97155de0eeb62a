"""English and Spanish. The files in `phrases` give each phrase's Spanish, and each alarm's name in both."""

import re
import tomllib
from functools import cache
from pathlib import Path

from lineside_boards import catalogue
from lineside_tools.console.source import BROKER_LOST, OFFLINE
from lineside_tools.console.views import all_views

LANGUAGES = {"en": "English", "es": "Español"}


class Words:
    def __init__(self, language: str) -> None:
        self.language = language
        self.phrases: dict[str, str] = {}
        self.alarms: dict[str, str] = {}
        for path in sorted((Path(__file__).parent / "phrases").glob("*.toml")):
            tables = tomllib.loads(path.read_text("utf-8"))
            self.phrases |= tables.get(language, {})
            column = list(LANGUAGES).index(language)
            self.alarms |= {name: pair[column] for name, pair in tables.get("alarms", {}).items()}
        self._troubles = catalogue.troubles().known

    def __call__(self, phrase: object, **values: object) -> str:
        """One that has no translation stays as it is."""
        text = self.phrases.get(str(phrase), str(phrase))
        return text.format(**values) if values else text

    def headline(self, name: str, text: str) -> str:
        """An alarm in a few words. Its `text` is the board's own, and is always English."""
        for view in all_views().values():
            if (headline := view.headline(name, text, self)) is not None:
                return headline
        trouble = self._troubles.get(name)
        subject = re.search(trouble.subject, text[:100]) if trouble else None
        headline = self.alarms.get(name, name)
        return f"{headline}: {self(subject[0])}" if subject and subject[0] else headline

    def has_ended(self, name: str) -> str:
        """A moment, such as an overspeed, has no end to be told of. What it led to may still hold."""
        lasts = name in (OFFLINE, BROKER_LOST) or (name in self._troubles and self._troubles[name].ended_by)
        return self("ended" if lasts else "happened")

    def number(self, value: float | None, decimals: int = 0) -> str:
        if value is None:
            return "?"
        text = f"{value:z.{decimals}f}"
        return text.replace(".", ",") if self.language == "es" else text


words_for = cache(Words)
