"""The console's words in English or Spanish: each `phrases.toml`, and the titles that alarms declare."""

from contextlib import suppress
from functools import cache

from lineside_boards.events.known import every_event
from lineside_firmware.runtime import Phrase, Priority
from lineside_hal.ports import EventText
from lineside_tools.console.phrases import phrase_tables
from lineside_tools.console.source import OWN_ALARMS
from lineside_tools.console.views import all_views


class Words:
    """Translates for one language. Call it with a phrase."""

    def __init__(self, language: str) -> None:
        self.language = language
        self.phrases: dict[str, str] = phrase_tables().get(language, {})
        self._events = every_event() | {each.name: each for each in OWN_ALARMS}

    def __call__(self, phrase: object, **values: object) -> str:
        """A phrase that has no translation stays as it is."""
        if isinstance(phrase, Phrase):
            return phrase.in_language(self.language)
        text = self.phrases.get(str(phrase), str(phrase))
        return text.format(**values) if values else text

    def headline(self, name: str, text: str) -> str:
        """Return an alarm in a few words. Its `text` is the board's own, and is always English."""
        facts = EventText.of(text)
        for view in all_views().values():
            # A view may come from another package, and no fault of its own may hide an alarm.
            with suppress(Exception):
                if (headline := view.headline(name, facts, self)) is not None:
                    return str(headline)
        declared = self._events.get(name)
        title = self(declared.title) if declared and declared.title else name
        return f"{title}: {self(facts.subject)}" if facts.subject else title

    def priority(self, name: str) -> Priority | None:
        """Return an alarm's priority, if its controller is installed here."""
        return declared.priority if (declared := self._events.get(name)) else None

    def has_ended(self, name: str) -> str:
        """A moment, such as an overspeed, has no end to be told of. What it led to may still hold."""
        lasts = name in self._events and self._events[name].ended_by is not None
        return self("ended" if lasts else "happened")

    def number(self, value: float | None, decimals: int = 0) -> str:
        if value is None:
            return "?"
        text = f"{value:z.{decimals}f}"
        return text.replace(".", ",") if self.language == "es" else text


words_for = cache(Words)
