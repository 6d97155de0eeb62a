"""The reasons for which an interlocking refuses a route."""

from enum import StrEnum
from typing import NamedTuple


class Cause(StrEnum):
    """The kind of thing that stands in a route's way."""

    TRAIN_ON_ROUTE = "train-on-route"
    CONFLICTING_ROUTE = "conflicting-route"
    OPPOSING_TRAFFIC = "opposing-traffic"
    CIRCUIT_OCCUPIED = "circuit-occupied"
    POINT_HELD_LOCALLY = "point-held-locally"
    POINT_STUCK = "point-stuck"
    POINT_LOCKED = "point-locked"


_WORDS = {
    Cause.TRAIN_ON_ROUTE: "a train is on it",
    Cause.CONFLICTING_ROUTE: "it conflicts with {obstacle}",
    Cause.OPPOSING_TRAFFIC: "the line from {obstacle} is in use the other way",
    Cause.CIRCUIT_OCCUPIED: "circuit {obstacle} is occupied",
    Cause.POINT_HELD_LOCALLY: "point {obstacle} is held by its local panel",
    Cause.POINT_STUCK: "point {obstacle} is stuck",
    Cause.POINT_LOCKED: "point {obstacle} is not detected, and is locked",
}


class Refusal(NamedTuple):
    """Why a route cannot be set."""

    cause: Cause
    obstacle: str | None = None
    """The name of the other route, the circuit or the point."""

    @property
    def in_words(self) -> str:
        return _WORDS[self.cause].format(obstacle=self.obstacle)
