"""The replies that a post gives to the centre (TT-23, TT-27)."""

from collections.abc import Iterable
from typing import Annotated

from lineside_firmware.runtime import Kept, Part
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


class AlarmMemory(Part):
    """Keeps an alarm that came and went between two scans, until the centre has had it."""

    _unreported: Annotated[set[Alarm], Kept("unreported")]
    _reported: Annotated[set[Alarm], Kept("reported")]
    """The alarms that have been sent in this scan. They are sent again if the centre asks again."""

    def __init__(self) -> None:
        self._unreported = set()
        self._reported = set()

    def note(self, alarms: Iterable[Alarm]) -> None:
        self._unreported.update(alarms)

    def report(self) -> frozenset[Alarm]:
        """Return the alarms for a reply."""
        self._reported |= self._unreported
        self._unreported = set()
        return frozenset(self._reported.intersection(REPORTED))

    def new_scan(self) -> None:
        """Forget what was reported. No reply is acknowledged, but the centre stops retrying before a loop."""
        self._reported = set()


def annex_alarms(contacts: WordIn | None) -> frozenset[Alarm] | None:
    """Return the alarms of an annex device, or None if its contacts cannot be read."""
    return None if contacts is None or contacts.value is None else from_bits(contacts.value)


def status(
    post: int, total: int, alarms: frozenset[Alarm], sensor: AnalogIn | None, has_measured_loop: bool
) -> Status:
    """Return the reply to an interrogation. `sensor` is the thermometer, if one is fitted."""
    temperature_c = Missing.NOT_FITTED if sensor is None else reading(sensor.value, TEMPERATURES_C)
    return Status(post, total, alarms, temperature_c, has_measured_loop)


def levels(post: int, loop_test: LoopTest) -> Levels:
    """Return the levels that a post adds when it is asked for detail."""

    def level(name: str) -> Reading:
        if name not in loop_test.levels_db and loop_test.complete:
            return Missing.NOT_FITTED
        return reading(loop_test.levels_db.get(name), LEVELS_DB)

    return Levels(
        post,
        transmit_db=level("transmit_pair_db"),
        receive_db=level("receive_pair_db"),
        branch_db=level("branch_pair_db"),
        receiver_db=level("receiver_db"),
    )


def annex_levels(post: int) -> Levels:
    """Return the levels of an annex device, which measures none."""
    absent = Missing.NOT_FITTED
    return Levels(post, transmit_db=absent, receive_db=absent, branch_db=absent, receiver_db=absent)
