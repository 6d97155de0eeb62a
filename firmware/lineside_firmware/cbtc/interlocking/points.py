"""One point machine, and the key switch beside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.cbtc.line.graph import LIE_NAMES, NORMAL, REVERSE, UNKNOWN
from lineside_hal.ports import SECOND, DigitalIn, DigitalOut, Nanos, Safe

THROW_NS = 8 * SECOND
REST_NS = 20 * SECOND
"""A motor that has stalled is left to cool for this long."""


@dataclass(frozen=True)
class PointPorts:
    is_normal: DigitalIn
    is_reverse: DigitalIn
    key_normal: DigitalIn | None
    key_reverse: DigitalIn | None
    to_normal: Annotated[DigitalOut, Safe(False)]
    to_reverse: Annotated[DigitalOut, Safe(False)]


class PointMachine:
    def __init__(self, name: str, ports: PointPorts, log: Callable[[str, str], None]) -> None:
        self._name, self._ports, self._log = name, ports, log
        self._driving: tuple[str, Nanos] | None = None
        self._rests_until: Nanos | None = None
        self._stuck_for = ""
        self._doubted: set[str] = set()
        """Once both contacts have been made together, neither counts until it has been seen to open."""

    @property
    def lie(self) -> str:
        lie = _one_of(self._ports.is_normal, self._ports.is_reverse)
        return UNKNOWN if lie in self._doubted else lie

    @property
    def key(self) -> str:
        """With the key in the middle, the point follows the routes."""
        return _one_of(self._ports.key_normal, self._ports.key_reverse)

    def why_taken(self, now: Nanos) -> str:
        if self.key != UNKNOWN:
            return "is held by its local panel"
        return "is stuck" if self.is_resting(now) else ""

    def is_resting(self, now: Nanos) -> bool:
        return self._rests_until is not None and now < self._rests_until

    def drive(self, lie: str, now: Nanos) -> None:
        """Run the motor towards that lie until it is detected. `UNKNOWN` stops it."""
        self._prove_contacts()
        if self._stuck_for and self.lie == self._stuck_for:
            self._stuck_for, self._rests_until = "", None
            self._log("point-detected", f"{self._name}: it has moved after all")
        if lie in (UNKNOWN, self.lie) or self.is_resting(now):
            self._driving = None
        elif self._driving is None or self._driving[0] != lie:
            self._driving = (lie, now)
        elif now - self._driving[1] >= THROW_NS:
            if not self._stuck_for:
                wanted = LIE_NAMES[lie]
                self._log(
                    "point-stuck", f"{self._name}: it is not detected {wanted} after {THROW_NS // SECOND} s"
                )
            self._driving, self._stuck_for, self._rests_until = None, lie, now + REST_NS
        self._ports.to_normal.set(self._driving is not None and lie == NORMAL)
        self._ports.to_reverse.set(self._driving is not None and lie == REVERSE)

    def _prove_contacts(self) -> None:
        """One that has stuck would otherwise stop the motor, and detect the point, in mid-stroke."""
        contacts = {NORMAL: self._ports.is_normal, REVERSE: self._ports.is_reverse}
        if all(contact.value for contact in contacts.values()):
            self._doubted = set(contacts)
        else:
            self._doubted -= {lie for lie, contact in contacts.items() if contact.valid and not contact.value}


def _one_of(normal: DigitalIn | None, reverse: DigitalIn | None) -> str:
    is_normal, is_reverse = bool(normal and normal.value), bool(reverse and reverse.value)
    return UNKNOWN if is_normal == is_reverse else NORMAL if is_normal else REVERSE
