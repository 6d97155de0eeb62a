"""Tells the driver of each change in the network and the calls, and why a call ended (GR-14)."""

from typing import Annotated

from lineside_firmware.gsmr.cab.channel import AtCommand, Reply
from lineside_firmware.gsmr.cab.display import Display
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.status import Call, GroupCall, Status
from lineside_firmware.runtime import Kept, Part, Phrase, Priority, alarm, event

NORMAL_CLEARING = "normal call clearing"
"""The name of cause 16 (3GPP TS 24.008), which a modem's report gives when somebody has hung up."""
_CAUSE_REPORT = "+CEER"


def _by_key(status: Status) -> dict[object, Call | GroupCall]:
    """Return every call under a key that stays the same for as long as the call lasts."""
    found: dict[object, Call | GroupCall] = {(call.slot, call.number): call for call in status.calls}
    return found | {(each.service, each.group, each.area): each for each in status.groups}


class Progress(Part):
    """Compares each status of the modem with the one before it."""

    _last_status: Annotated[Status, Kept("last_status")]

    def __init__(self, modem: Modem, display: Display) -> None:
        self._modem, self.log = modem, display.log
        self._last_status = Status()

    def step(self) -> None:
        status, last = self._modem.status, self._last_status
        if status is last:
            return
        self._last_status = status
        if status.is_registered and not last.is_registered:
            self._network_found()
        elif last.is_registered and not status.is_registered:
            self._network_lost()
        before, after = _by_key(last), _by_key(status)
        for key, call in before.items():
            if key in after:
                continue
            name = call.name
            if not self._modem.is_ready:
                self._call_lost(name, "the modem has failed")
            elif isinstance(call, GroupCall):
                self._call_ended(name, is_group_call=True)
            else:
                self._modem.add(AtCommand(_CAUSE_REPORT, FollowUp(Action.REPORT_CALL_END, name)))
        for key, call in after.items():
            if before.get(key) != call:
                self._call_changed(call.name, call.priority, call.progress)

    def report_call_end(self, name: str, reply: Reply) -> None:
        """Tell the driver why a call ended, from the modem's report of the cause.

        The standard leaves the report's words to the maker, so all but a normal clearing is a loss.
        """
        prefix = f"{_CAUSE_REPORT}:"
        causes = [line.removeprefix(prefix).strip(' "') for line in reply.lines if line.startswith(prefix)]
        if causes and NORMAL_CLEARING in causes[0].lower():
            self._call_ended(name, is_group_call=False)
        else:
            self._call_lost(name, causes[0] if causes else "the cause is not known")

    @event("network-found")
    def _network_found(self) -> str:
        """The modem has registered on the network."""
        return "on the network"

    @alarm(
        "network-lost",
        code=0x500004,
        priority=Priority.HIGH,
        title=Phrase("The network is lost", "Red perdida"),
        ended_by="network-found",
    )
    def _network_lost(self) -> str:
        """The modem is no longer registered on the network, so the driver can make no call."""
        return "NO NETWORK"

    @event("call-changed")
    def _call_changed(self, call: str, priority: int, progress: str) -> str:
        """A call has appeared in the modem's lists, or its entry there has changed."""
        return f"{call}, priority {priority}: {progress}"

    @event("call-ended")
    def _call_ended(self, call: str, is_group_call: bool) -> str:
        """A call has ended normally. For a group call, the train may instead have left the call's area."""
        return f"{call} has ended, or its area is left" if is_group_call else f"{call} has ended"

    @alarm(
        "call-lost",
        code=0x500005,
        priority=Priority.MEDIUM,
        title=Phrase("A call was lost", "Llamada perdida"),
    )
    def _call_lost(self, call: str, cause: str) -> str:
        """A call has ended for any cause other than a normal clearing, or the modem has failed during it."""
        return f"{call} is lost: {cause}"
