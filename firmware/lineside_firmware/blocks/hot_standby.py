"""Which of two units is in command. docs/explanation/hot-standby.md has the reasoning."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.blocks.timers import WakeAt
from lineside_firmware.blocks.vital_link import Message, VitalLink
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import MS, Batched, Datagrams, DigitalIn, Heartbeat, Key, Nanos, Vital

_STANDING_BY, _COMMANDING, _UNFIT = b"\0", b"\1", b"\2"
_STANDBY_SPEAKS_NS = 350 * MS


@dataclass(frozen=True)
class StandbyPorts:
    """A controller's ports may extend these."""

    key: Annotated[Key, Vital()]
    partner: Annotated[Datagrams, Batched()]
    claim: Annotated[Heartbeat, Vital()]
    """It holds this unit's command relay up."""
    claimed: DigitalIn
    """A front contact of that relay."""
    partner_idle: DigitalIn
    """A back contact of the partner's, so that a broken wire reads as a partner in command."""


class HotStandby(Part):
    """One unit of a pair. Call `step` first in every cycle, and `share` last.

    The relays alone decide who commands, since a silent partner may only be cut off. Each unit raises its
    own and then looks at the other's, so two cannot both find the other idle. The link only carries state.
    """

    SETTLE_NS = 60 * MS
    """Enough for a contact to move, and for the partner's input to show it."""
    FRESH_NS = 1500 * MS
    """No older state is inherited. So what has been shared for this long survives any warm takeover."""

    in_command: Annotated[bool, Kept("in_command")]
    _link: Annotated[VitalLink, Kept("link")]
    _heard: Annotated[list[Message | None], Kept("heard")]
    """The partner's last message from out of command, and its last from in command."""
    _raised_at: Annotated[Nanos | None, Kept("raised_at")]
    _is_claiming: Annotated[bool, Kept("is_claiming")]
    _is_yielding: Annotated[bool, Kept("is_yielding")]
    _claims_from: Annotated[Nanos, Kept("claims_from")]
    _was_idle: Annotated[bool, Kept("was_idle")]
    _distrusts_until: Annotated[Nanos, Kept("distrusts_until")]
    _speaks_at: Annotated[Nanos, Kept("speaks_at")]

    def __init__(self, ports: StandbyPorts, wake_at: WakeAt, *, own: int, partner: int, now: Nanos) -> None:
        """The unit with the lower ID wins a tie."""
        self.in_command = False
        self._ports = ports
        self._wake_at = wake_at
        self._link = VitalLink(
            ports.partner, ports.key, own=own, peer=partner, timeout_ns=self.FRESH_NS, now=now
        )
        self._patience_ns = (300 if own < partner else 1300) * MS
        self._heard = [None, None]
        self._raised_at = None
        self._is_claiming = False
        self._is_yielding = True
        # Long enough to hear a partner that is already in command.
        self._claims_from = now + self.FRESH_NS + self._patience_ns
        self._was_idle = False
        self._distrusts_until = self._speaks_at = now

    def step(self, now: Nanos) -> bool:
        """Return whether this unit is in command for this cycle."""
        for message in self._link.receive(now):
            self._heard[is_commanding := message.data[:1] == _COMMANDING] = message
            if is_commanding and self._was_idle and self._ports.partner_idle.value:
                # The partner's contact has stuck, or its wires are shorted.
                self._distrusts_until = now + self.FRESH_NS
        self._was_idle = self._ports.partner_idle.value
        if self.in_command:
            if not self._ports.claimed.value:
                self._give_way(now)
        elif self._is_claiming:
            self._press_claim(now)
        else:
            self._wait(now)
        if self._is_claiming:
            self._ports.claim.renew()
        return self.in_command

    def share(self, state: bytes, now: Nanos) -> None:
        """The unit in command gives all that its successor will need. The other may give nothing."""
        if self.in_command:
            self._link.send(_COMMANDING + state, now)
        elif now >= self._speaks_at:
            self._speaks_at = now + _STANDBY_SPEAKS_NS
            self._link.send((_UNFIT if now < self._distrusts_until else _STANDING_BY) + state, now)

    def shared(self, now: Nanos, *, commanding: bool) -> Message | None:
        """What the partner last shared, if that is fresh and it was `commanding` then, or was not.

        A unit that takes command inherits the first kind. Without one, its takeover is cold.
        """
        heard = self._heard[commanding]
        if heard is None or now - heard.sent_after >= self.FRESH_NS:
            return None
        return Message(heard.data[1:], heard.sent_after, heard.follows)

    def has_spare(self, now: Nanos) -> bool:
        """Whether this unit commands, and the partner stands by and could take over."""
        heard = self._heard[False]
        is_standing_by = (
            heard is not None and heard.data[:1] == _STANDING_BY and now - heard.sent_after < self.FRESH_NS
        )
        return self.in_command and is_standing_by and self._ports.partner_idle.value

    def hand_over(self, now: Nanos) -> bool:
        """Give up command, unless nobody could take it. If the partner does not, this unit takes it back."""
        if not self.has_spare(now):
            return False
        self._give_way(now)
        return True

    def _wait(self, now: Nanos) -> None:
        """A unit that has just started or stood down knows less than its partner, and so lets it go first."""
        if self._is_yielding and self._ports.claimed.value:
            self._claims_from = max(self._claims_from, now + self._patience_ns)
        elif now < self._claims_from:
            self._wake_at(self._claims_from)
        else:
            self._is_yielding = False
            self._is_claiming = self._is_partner_idle(now)

    def _press_claim(self, now: Nanos) -> None:
        if not self._is_partner_idle(now):
            self._give_way(now)
        elif not self._ports.claimed.value:
            self._raised_at = None
        else:
            self._raised_at = now if self._raised_at is None else self._raised_at
            self.in_command = now >= self._raised_at + self.SETTLE_NS
            self._wake_at(self._raised_at + self.SETTLE_NS)

    def _is_partner_idle(self, now: Nanos) -> bool:
        return self._ports.partner_idle.value and now >= self._distrusts_until

    def _give_way(self, now: Nanos) -> None:
        if self.in_command:
            # It predates what this unit has done since.
            self._heard[True] = None
        self.in_command = self._is_claiming = False
        self._raised_at, self._is_yielding = None, True
        self._claims_from = now + self._patience_ns
