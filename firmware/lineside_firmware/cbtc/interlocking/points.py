"""One point machine, and the key switch of its local panel."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.interlocking.refusals import Cause
from lineside_firmware.cbtc.line import Lie
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, alarm, event
from lineside_hal.ports import SECOND, DigitalIn, DigitalOut, Nanos, Safe

THROW_NS = 8 * SECOND
"""A point that is not detected after its motor has run this long is stuck."""
REST_NS = 20 * SECOND
"""A motor that has stalled is left to cool for this long."""


@dataclass(frozen=True)
class PointPorts:
    """A point's detection contacts, its local panel's key if it has one, and its motor."""

    is_normal: DigitalIn
    is_reverse: DigitalIn
    key_normal: DigitalIn | None
    key_reverse: DigitalIn | None
    to_normal: Annotated[DigitalOut, Safe(False)]
    to_reverse: Annotated[DigitalOut, Safe(False)]


class _Throw(NamedTuple):
    """A run of the motor."""

    to: Lie
    since: Nanos


class PointMachine(Part):
    """Throws one point, and says how it is detected."""

    _throw: Annotated[_Throw | None, Kept("throw")]
    _rests_until: Annotated[Nanos | None, Kept("rests_until")]
    _failed_to_reach: Annotated[Lie | None, Kept("failed_to_reach")]
    _unproved_contacts: Annotated[set[Lie], Kept("unproved_contacts")]
    """Once both contacts have been made together, neither counts until it has been seen to open."""

    def __init__(self, name: str, ports: PointPorts, log: Log) -> None:
        self._name, self._ports, self.log = name, ports, log
        self._contacts = {Lie.NORMAL: ports.is_normal, Lie.REVERSE: ports.is_reverse}
        self._throw = self._rests_until = self._failed_to_reach = None
        self._unproved_contacts = set()

    @property
    def lie(self) -> Lie:
        """How the point is detected."""
        lie = _only_one_made(self._ports.is_normal, self._ports.is_reverse)
        return Lie.UNKNOWN if lie is None or lie in self._unproved_contacts else lie

    @property
    def key(self) -> Lie | None:
        """The lie that the local panel asks for. With its key in the middle, the point follows the routes."""
        return _only_one_made(self._ports.key_normal, self._ports.key_reverse)

    def why_unavailable(self, now: Nanos) -> Cause | None:
        """Return why no route may throw the point, or None if one may."""
        if self.key is not None:
            return Cause.POINT_HELD_LOCALLY
        return Cause.POINT_STUCK if self.is_resting(now) else None

    def is_resting(self, now: Nanos) -> bool:
        return self._rests_until is not None and now < self._rests_until

    def drive(self, lie: Lie | None, now: Nanos) -> None:
        """Run the motor towards that lie until it is detected. With None, stop the motor."""
        self._prove_contacts()
        if self._failed_to_reach is not None and self.lie is self._failed_to_reach:
            self._failed_to_reach = self._rests_until = None
            self._detected(self._name)
        if lie is None or lie is self.lie or self.is_resting(now):
            self._throw = None
        elif self._throw is None or self._throw.to is not lie:
            self._throw = _Throw(to=lie, since=now)
        elif now - self._throw.since >= THROW_NS:
            if self._failed_to_reach is None:
                self._stuck(self._name, lie.in_words)
            self._throw, self._failed_to_reach, self._rests_until = None, lie, now + REST_NS
        self._ports.to_normal.set(self._throw is not None and lie is Lie.NORMAL)
        self._ports.to_reverse.set(self._throw is not None and lie is Lie.REVERSE)

    def _prove_contacts(self) -> None:
        """A contact that has stuck would otherwise stop the motor, and detect the point, in mid-stroke."""
        contacts = self._contacts
        if all(contact.value for contact in contacts.values()):
            self._unproved_contacts = set(contacts)
        else:
            self._unproved_contacts -= {
                lie for lie, each in contacts.items() if each.valid and not each.value
            }

    @alarm(
        "point-stuck",
        code=0x400003,
        priority=Priority.HIGH,
        title=Phrase("A point is not detected", "Aguja sin comprobación"),
        subject="{point}",
        ended_by="point-detected",
    )
    def _stuck(self, point: str, wanted: str) -> str:
        """A point is not detected after its motor has run for 8 s. The route that called it is dropped."""
        return f"{point}: it is not detected {wanted} after {THROW_NS // SECOND} s"

    @event("point-detected", subject="{point}")
    def _detected(self, point: str) -> str:
        """A point that was stuck is detected in the lie that it had failed to reach."""
        return f"{point}: it has moved after all"


def _only_one_made(normal: DigitalIn | None, reverse: DigitalIn | None) -> Lie | None:
    """Return the lie whose contact is made, or None if both are or neither is."""
    is_normal, is_reverse = bool(normal and normal.value), bool(reverse and reverse.value)
    if is_normal == is_reverse:
        return None
    return Lie.NORMAL if is_normal else Lie.REVERSE
