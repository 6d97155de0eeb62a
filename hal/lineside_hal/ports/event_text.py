"""An event's sentence, which carries the facts that it was made from."""

from collections.abc import Mapping
from typing import Self, TypeAlias

Argument: TypeAlias = bool | int | float | str | None


class EventText(str):
    """An event's sentence, together with its facts. The sentence is for people, and programs read the facts.

    It passes wherever a plain sentence does, so every log takes just a name and a text.
    """

    subject: str
    """Which thing it is about, where its source watches several. It is otherwise empty."""
    arguments: Mapping[str, Argument]
    controller: str
    """The board's name for the controller that logged it. It is empty for an event of the board itself."""

    def __new__(
        cls,
        text: str,
        subject: str = "",
        arguments: Mapping[str, Argument] | None = None,
        controller: str = "",
    ) -> Self:
        self = super().__new__(cls, text)
        self.subject, self.arguments, self.controller = subject, arguments or {}, controller
        return self

    @classmethod
    def of(cls, text: str) -> "EventText":
        """Return any sentence as one of these. A plain one has no facts."""
        return text if isinstance(text, EventText) else cls(text)
