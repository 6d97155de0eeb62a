"""A device that is on no I2C bus, and some entry points that are wrong."""

import threading

from pydantic import field_validator

from lineside_boards.devices import Connection, PinKind, PolledDevice


class Card(Connection):
    """The hardware, which a test may break. It is its own connection."""

    def __init__(self):
        self.volts, self.contact, self.error = 1.5, 0, None
        self.relay = []
        """Each level that the relay was given, and "closed" for each time that the connection was."""
        self.answers = threading.Event()
        self.answers.set()
        self.is_waiting = False

    def measure(self, pin):
        volts = self.volts
        self.is_waiting = not self.answers.is_set()
        self.answers.wait()
        if self.error:
            raise self.error
        return volts

    def read_levels(self):
        return {"contact": self.contact}

    def write_levels(self, levels):
        self.relay.append(levels["relay"])

    def close(self):
        self.relay.append("closed")


CARDS = {}
"""The card at each path."""


class RelayCard(PolledDevice):
    path: str = "/dev/card0"

    def pins(self):
        return {"relay": PinKind.EXPANDER, "contact": PinKind.EXPANDER, "": PinKind.ANALOG}

    def place(self):
        return self.path

    def open(self, pins):
        return CARDS[self.path]


class Unfinished(PolledDevice):
    def pins(self):
        return {}


class WrongPins(RelayCard):
    def pins(self):
        return {"edge": PinKind.GPIO}


class FailingPlace(RelayCard):
    def place(self):
        return self.misspelt


class FailingValidator(RelayCard):
    @field_validator("path")
    @classmethod
    def _look_up(cls, path):
        return {}[path]
