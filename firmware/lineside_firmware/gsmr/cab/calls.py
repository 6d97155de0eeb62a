"""Makes, takes and ends calls, and lets the more important displace the less (GR-11, GR-12)."""

from functools import partial

from lineside_firmware.blocks import Deadline, RefusedError, WakeAt
from lineside_firmware.gsmr.cab.channel import NETWORK_NS, Command
from lineside_firmware.gsmr.cab.driver import Display
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.status import Call, GroupCall, Part, Stage, Status
from lineside_firmware.gsmr.numbering import MAX_CONFERENCE, Service, group_priority
from lineside_hal.ports import MS, Nanos

RETRY_NS = 500 * MS
"""What the radio does unasked, it tries again this often until the modem's lists show it done."""


def making_way(status: Status) -> list[Command]:
    """The commands that free the radio of the calls that it is in."""
    commands = [Command(f"+CHLD=1{call.slot}") for call in status.engaged]
    if joined := status.joined:
        # Only a listener can leave a group call, and only its originator can end it.
        commands += [Command("+CAPTT=0"), Command("H" if joined.is_own else "+CAHLD")]
    return commands


def dial_group(service: Service, group: int) -> str:
    return f"D*{service.value}*75{group_priority(group).value}#{group};"


class Calls:
    def __init__(self, modem: Modem, display: Display, wake_at: WakeAt, auto_answer: int) -> None:
        self._modem, self._display, self._auto_answer = modem, display, auto_answer
        self._next_try = Deadline(wake_at)

    def arbitrate(self, now: Nanos) -> None:
        """Join or answer what outranks the driver's present call. At a tie, a group call goes first."""
        status = self._modem.status
        offers: list[GroupCall | Call] = [each for each in status.groups if self._is_offered(each)]
        if ringing := status.ringing:
            offers += [ringing] * (ringing.is_data or ringing.priority <= self._auto_answer)
        best = min(offers, key=lambda offer: offer.priority, default=None)
        if best is None or best.priority >= status.priority or not self._next_try.passed(now):
            return
        self._next_try.set(now + RETRY_NS)
        if isinstance(best, GroupCall):
            commands = [
                *making_way(status),
                Command(f"+CAJOIN={best.service.value},{best.group},{best.area}"),
            ]
        else:
            commands = (
                [Command(f"+CHLD=1{best.slot}")] if best.is_data else [*making_way(status), Command("A")]
            )
        self._modem.rush(commands)

    def call(self, number: str, priority: int) -> None:
        status = self._modem.status
        stages = {call.stage for call in status.calls}
        if status.joined or any(call.is_data for call in status.calls):
            self.make_way_for(priority)
        elif stages - {Stage.ACTIVE, Stage.HELD} or len(stages) > 1:
            raise RefusedError("there is no free line; end or answer a call first")
        self._do(f"the call to {number}", f"D*75{priority}#{number};")

    def call_group(self, service: Service, group: int) -> None:
        status = self._modem.status
        running = next(
            (each for each in status.groups if (each.service, each.group) == (service, group)), None
        )
        self.make_way_for(group_priority(group))
        text = f"+CAJOIN={service.value},{group},{running.area}" if running else dial_group(service, group)
        then = partial(self._display.complain, f"the call to group {group}")
        self._modem.do(Command(text, then, NETWORK_NS, waits_for_call=True))

    def make_way_for(self, priority: int) -> None:
        if priority >= self._modem.status.priority:
            raise RefusedError("a call of the same or a higher priority is on; end it first")
        for command in making_way(self._modem.status):
            self._modem.do(command)

    def answer(self) -> None:
        status = self._modem.status
        if status.ringing is None:
            raise RefusedError("nobody is calling")
        if status.joined or any(call.is_data for call in status.engaged):
            raise RefusedError("end the present call first")
        self._do("answering", "+CHLD=2" if status.engaged else "A")

    def end(self) -> None:
        """The call that the driver is in, or else a held one, or else one that is ringing."""
        status = self._modem.status
        if joined := status.joined:
            if joined.is_emergency and not joined.is_own:
                raise RefusedError("only its originator or a controller can end an emergency call")
            commands = making_way(status._replace(calls=()))
        else:
            active = [call for call in status.engaged if call.stage is not Stage.HELD]
            commands = [Command(f"+CHLD=1{call.slot}") for call in active or status.engaged or status.calls]
        if not commands:
            raise RefusedError("there is no call")
        commands[-1].then = partial(self._display.complain, "ending the call")
        self._modem.rush(commands)

    def hold(self) -> None:
        """Put the active call on hold, and take back the one that was."""
        status = self._modem.status
        if (
            status.ringing
            or not status.calls
            or any(call.is_data or call.stage > Stage.HELD for call in status.calls)
        ):
            raise RefusedError("there is no call to hold or take back, or another is being set up")
        self._do("holding", "+CHLD=2")

    def confer(self) -> None:
        engaged = self._modem.status.engaged
        if {call.stage for call in engaged} != {Stage.ACTIVE, Stage.HELD}:
            raise RefusedError("a conference needs a held call and an active one")
        if 1 + len(engaged) > MAX_CONFERENCE:
            raise RefusedError(f"a conference holds up to {MAX_CONFERENCE}")
        self._do("the conference", "+CHLD=3")

    @staticmethod
    def _is_offered(call: GroupCall) -> bool:
        """A driver may leave any group call but an emergency."""
        return call.part is Part.NOTIFIED or (call.part is Part.LEFT and call.is_emergency)

    def _do(self, what: str, text: str) -> None:
        self._modem.do(Command(text, partial(self._display.complain, what)))
