"""What the pages need of a simulation, and of real boards."""

import threading
from abc import ABC, abstractmethod
from collections import Counter

from lineside_tools.console.history import History
from lineside_tools.console.picture import Picture

OFFLINE, ONLINE = "offline", "online"
BROKER_LOST, EVENTS_LOST = "broker-lost", "events-lost"


class Source(ABC):
    """Hold `lock` to call any method but `command`, and for as long as a picture is in use."""

    title: str

    def __init__(self, history: History) -> None:
        self.history = history
        self.lock = threading.RLock()
        self.messages: Counter[str] = Counter()
        """From the broker, by what became of them."""

    @property
    @abstractmethod
    def now(self) -> float: ...

    @property
    def trouble(self) -> str:
        """Why nothing that it shows is live, if that is so."""
        return ""

    @abstractmethod
    def picture(self, at: float | None = None) -> Picture: ...

    @abstractmethod
    def command(self, board: str, text: str, who: str) -> str:
        """Return the board's answer, or raise RefusedError."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...
