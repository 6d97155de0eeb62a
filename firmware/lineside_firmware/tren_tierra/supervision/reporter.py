"""What a post has to tell the centre (TT-23, TT-27)."""

from collections.abc import Iterable

from lineside_firmware.tren_tierra.alarms import REPORTED, Alarm, from_bits
from lineside_firmware.tren_tierra.messages import (
    LEVELS_DB,
    TEMPERATURES_C,
    Levels,
    Missing,
    Reading,
    Status,
    reading,
)
from lineside_firmware.tren_tierra.supervision.loop_test import LoopTest
from lineside_hal.ports import AnalogIn, WordIn


class AlarmMemory:
    """Keeps an alarm that came and went between two scans, until the centre has had it."""

    def __init__(self) -> None:
        self._unreported: set[Alarm] = set()
        self._reported: set[Alarm] = set()

    def note(self, alarms: Iterable[Alarm]) -> None:
        self._unreported.update(alarms)

    def report(self) -> frozenset[Alarm]:
        self._reported |= self._unreported
        self._unreported = set()
        return frozenset(self._reported.intersection(REPORTED))

    def new_scan(self) -> None:
        """No reply is acknowledged, but the centre stops retrying before it sends a loop."""
        self._reported = set()


def annex_alarms(contacts: WordIn | None) -> frozenset[Alarm] | None:
    return None if contacts is None or contacts.value is None else from_bits(contacts.value)


def status(post: int, total: int, alarms: frozenset[Alarm], sensor: AnalogIn | None, looped: bool) -> Status:
    temperature_c = Missing.NOT_FITTED if sensor is None else reading(sensor.value, TEMPERATURES_C)
    return Status(post, total, alarms, temperature_c, looped)


def levels(post: int, loop: LoopTest) -> Levels:
    def level(name: str) -> Reading:
        if name not in loop.levels_db and loop.complete:
            return Missing.NOT_FITTED
        return reading(loop.levels_db.get(name), LEVELS_DB)

    names = ("transmit_pair_db", "receive_pair_db", "branch_pair_db", "receiver_db")
    return Levels(post, *map(level, names))
