"""Makes, takes and ends calls, and lets a call displace one of a lower priority (GR-11, GR-12)."""

from typing import Annotated

from lineside_firmware.blocks import Deadline, RefusedError, WakeAt
from lineside_firmware.gsmr.cab.channel import NETWORK_NS, AtCommand
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.press_to_talk import FREE_UPLINK
from lineside_firmware.gsmr.cab.status import Call, GroupCall, Membership, Stage, Status
from lineside_firmware.gsmr.numbering import MAX_CONFERENCE, Service, group_priority
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import MS, Nanos

RETRY_NS = 500 * MS
"""The radio repeats an action of its own this often, until the modem's lists show that it is done."""


def _release(call: Call) -> AtCommand:
    return AtCommand(f"+CHLD=1{call.slot}")


def commands_to_clear(status: Status) -> list[AtCommand]:
    """Return the commands that free the radio of the calls that it is in."""
    commands = [_release(call) for call in status.engaged]
    if joined := status.joined:
        # Only a listener can leave a group call, and only its originator can end it.
        commands += [AtCommand(FREE_UPLINK), AtCommand("H" if joined.is_own else "+CAHLD")]
    return commands


def dial_group(service: Service, group: int) -> str:
    """Return the command that starts a call to a group, at that group's priority."""
    return f"D*{service.value}*75{group_priority(group).value}#{group};"


class Calls(Part):
    """Gives the modem the commands for the driver's calls, and takes the calls that need no answer."""

    _next_try: Annotated[Deadline, Kept("next_try")]

    def __init__(self, modem: Modem, wake_at: WakeAt, auto_answer: int) -> None:
        self._modem, self._auto_answer = modem, auto_answer
        self._next_try = Deadline(wake_at)

    def arbitrate(self, now: Nanos) -> None:
        """Join or answer what outranks the driver's present call. At a tie, a group call goes first."""
        status = self._modem.status
        offers: list[GroupCall | Call] = [each for each in status.groups if self._is_offered(each)]
        if (ringing := status.ringing) and (ringing.is_data or ringing.priority <= self._auto_answer):
            offers.append(ringing)
        best = min(offers, key=lambda offer: offer.priority, default=None)
        if best is None or best.priority >= status.priority or not self._next_try.passed(now):
            return
        self._next_try.set(now + RETRY_NS)
        if isinstance(best, GroupCall):
            commands = [
                *commands_to_clear(status),
                AtCommand(f"+CAJOIN={best.service.value},{best.group},{best.area}"),
            ]
        elif best.is_data:
            # The radio takes no incoming data calls.
            commands = [_release(best)]
        else:
            commands = [*commands_to_clear(status), AtCommand("A")]
        self._modem.add_urgent(commands)

    def call(self, number: str, priority: int) -> None:
        status = self._modem.status
        stages = {call.stage for call in status.calls}
        if status.joined or any(call.is_data for call in status.calls):
            self.make_way_for(priority)
        elif stages - {Stage.ACTIVE, Stage.HELD} or len(stages) > 1:
            raise RefusedError("there is no free line; end or answer a call first")
        self._send(f"the call to {number}", f"D*75{priority}#{number};")

    def call_group(self, service: Service, group: int) -> None:
        """Join the group's call if one is on, and otherwise start one."""
        status = self._modem.status
        running = next(
            (each for each in status.groups if (each.service, each.group) == (service, group)), None
        )
        self.make_way_for(group_priority(group))
        text = f"+CAJOIN={service.value},{group},{running.area}" if running else dial_group(service, group)
        follow_up = FollowUp(Action.REPORT_FAILURE, f"the call to group {group}")
        self._modem.add(AtCommand(text, follow_up, NETWORK_NS, waits_for_call=True))

    def make_way_for(self, priority: int) -> None:
        """End the present calls for one of that priority, or refuse if it does not outrank them."""
        if priority >= self._modem.status.priority:
            raise RefusedError("a call of the same or a higher priority is on; end it first")
        for command in commands_to_clear(self._modem.status):
            self._modem.add(command)

    def answer(self) -> None:
        status = self._modem.status
        if status.ringing is None:
            raise RefusedError("nobody is calling")
        if status.joined or any(call.is_data for call in status.engaged):
            raise RefusedError("end the present call first")
        self._send("answering", "+CHLD=2" if status.engaged else "A")

    def end(self) -> None:
        """End the call that the driver is in, or else a held one, or else one that is ringing."""
        status = self._modem.status
        if joined := status.joined:
            if joined.is_emergency and not joined.is_own:
                raise RefusedError("only its originator or a controller can end an emergency call")
            commands = commands_to_clear(status._replace(calls=()))
        else:
            active = [call for call in status.engaged if call.stage is not Stage.HELD]
            commands = [_release(call) for call in active or status.engaged or status.calls]
        if not commands:
            raise RefusedError("there is no call")
        commands[-1].follow_up = FollowUp(Action.REPORT_FAILURE, "ending the call")
        self._modem.add_urgent(commands)

    def hold(self) -> None:
        """Put the active call on hold, and take back the one that was on hold."""
        status = self._modem.status
        if (
            status.ringing
            or not status.calls
            or any(call.is_data or call.is_being_set_up for call in status.calls)
        ):
            raise RefusedError("there is no call to hold or take back, or another is being set up")
        self._send("holding", "+CHLD=2")

    def make_conference(self) -> None:
        engaged = self._modem.status.engaged
        if {call.stage for call in engaged} != {Stage.ACTIVE, Stage.HELD}:
            raise RefusedError("a conference needs a held call and an active one")
        if 1 + len(engaged) > MAX_CONFERENCE:
            raise RefusedError(f"a conference holds up to {MAX_CONFERENCE}")
        self._send("the conference", "+CHLD=3")

    @staticmethod
    def _is_offered(call: GroupCall) -> bool:
        """Return whether to join a group call. Of those that the driver has left, only emergencies count."""
        return call.membership is Membership.NOTIFIED or (
            call.membership is Membership.LEFT and call.is_emergency
        )

    def _send(self, request: str, text: str) -> None:
        """Queue a command. If it fails, the driver is told that `request` has failed."""
        self._modem.add(AtCommand(text, FollowUp(Action.REPORT_FAILURE, request)))
