"""Where the supervisor last knew each train to be, as one line of text. Nothing vital reads it."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from pydantic import ConfigDict, TypeAdapter

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.messages import MODES, Report, to_json


class Sighting(NamedTuple):
    """Tracks and stops go by their numbers in the line's graph."""

    train: int
    mode: str
    track: int
    at_m: float
    direction: int
    speed_kmh: float
    limit_m: float | None
    stop: int
    is_held: bool
    is_silent: bool


def of(train: int, report: Report, is_held: bool, is_silent: bool) -> Sighting:
    place = (report.track, round(report.at_m), report.direction, round(report.speed_mps / KMH))
    limit_m = None if report.limit_m is None else round(report.limit_m)
    return Sighting(train, MODES[report.mode], *place, limit_m, report.stop, is_held, is_silent)


def write(sightings: Iterable[Sighting]) -> str:
    return to_json(list(sightings)).decode()


def read(text: str) -> list[Sighting]:
    """It raises ValueError for text that `write` did not make."""
    return _reader().validate_json(text)


@cache
def _reader() -> TypeAdapter[list[Sighting]]:
    return TypeAdapter(list[Sighting], config=ConfigDict(allow_inf_nan=False))
