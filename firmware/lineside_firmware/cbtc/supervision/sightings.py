"""Where the supervisor last knew each train to be, as one line of text. Nothing vital reads it."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from pydantic import ConfigDict, TypeAdapter

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.messages import Report
from lineside_firmware.cbtc.packing import to_json


class Sighting(NamedTuple):
    """One train, as an operator sees it. Tracks and stops go by their numbers in the line's graph."""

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
    return Sighting(
        train=train,
        mode=report.mode,
        track=report.track,
        at_m=round(report.at_m),
        direction=report.direction,
        speed_kmh=round(report.speed_mps / KMH),
        limit_m=None if report.limit_m is None else round(report.limit_m),
        stop=report.stop,
        is_held=is_held,
        is_silent=is_silent,
    )


def write(sightings: Iterable[Sighting]) -> str:
    return to_json(list(sightings)).decode()


def read(text: str) -> list[Sighting]:
    """Return the sightings that `write` made that text from, or raise ValueError."""
    return _reader().validate_json(text)


@cache
def _reader() -> TypeAdapter[list[Sighting]]:
    return TypeAdapter(list[Sighting], config=ConfigDict(allow_inf_nan=False))
