"""Calls between two parties, with hold, waiting, forwarding and conferences; data; and texts (GR-11).

Each step's time is a plausible range of our own choosing.
"""

from collections.abc import Callable
from functools import partial

from lineside_hal.ports import from_s
from lineside_hil.systems.gsmr.context import Context
from lineside_hil.systems.gsmr.network.cells import NO_CHANNEL
from lineside_hil.systems.gsmr.network.parties import Directory, Leg, News, Party
from lineside_hil.systems.gsmr.quality import Timing
from lineside_hil.systems.gsmr.standards import BLOCK_CENTRE, MAX_CONFERENCE, Priority, Stage

ACCESS_S, SIGNALLING_S, PAGING_S = (0.2, 0.35), (1.2, 1.9), (0.9, 1.5)
TEXT_S, DATA_S = (1.5, 3.0), 0.3
NO_REPLY_S, TEXT_RETRY_S = 30, 10
MAX_SLOTS = 7
ALWAYS, ON_BUSY, ON_NO_REPLY, ON_UNREACHABLE = range(4)

NORMAL = "normal call clearing"
_REFUSALS = {ON_BUSY: "user busy", ON_NO_REPLY: "no answer", ON_UNREACHABLE: "subscriber absent"}
_NOT_THE_NETWORKS_FAULT = (NORMAL, "unassigned number", "call barred", *_REFUSALS.values())


class Exchange:
    def __init__(self, context: Context, directory: Directory) -> None:
        self._context, self._directory = context, directory

    def dial(self, party: Party, number: str, priority: int, rate: int | None = None) -> Leg:
        """Begin a call. A priority above the subscriber's own is lowered."""
        highest = Priority.CONTROL_COMMAND if number == BLOCK_CENTRE else Priority.DRIVERS_GROUP
        leg = self._add(party, Stage.DIALLING, number, max(priority, highest.value), rate)
        leg.set_up = self._context.quality.begin("set_up_s", party.began())
        self._context.after((ACCESS_S if party.mobile else (0, 0)), partial(self._access, leg))
        return leg

    def answer(self, leg: Leg) -> None:
        if leg.cause or leg.other is None or leg.stage < Stage.INCOMING:
            return
        caller = leg.other
        leg.stage = caller.stage = Stage.ACTIVE
        dialled = f"dialled {caller.number}, priority {leg.priority}"
        self._context.log("connected", f"{caller.party.name} to {leg.party.name} ({dialled})")
        for each in (leg, caller):
            each.party.tell(News.CONNECTED, each)

    def end(self, leg: Leg, cause: str = NORMAL) -> None:
        if leg.cause:
            return
        ends = [each for each in (leg, leg.other) if each is not None]
        caller = next(each for each in ends if each.is_outgoing)
        name = f"{caller.party.name} to {caller.other.party.name if caller.other else caller.number}"
        if leg.stage > Stage.HELD and cause != NORMAL:
            self._context.log("call-failed", f"{name}: {cause}")
        else:
            self._context.log("released" if cause == NORMAL else "dropped", f"{name}: {cause}")
        if caller.set_up is not None and cause in _NOT_THE_NETWORKS_FAULT:
            self._context.quality.forget("set_up_s", caller.set_up)
        elif caller.set_up is not None:
            caller.set_up.fail()
        for each in ends:
            self._remove(each, cause)

    def end_all(self, party: Party, cause: str) -> None:
        for leg in list(party.legs):
            self.end(leg, cause)

    def swap(self, party: Party) -> None:
        """Hold the active calls, and take the waiting one or else the held ones."""
        waiting = [leg for leg in party.legs if leg.stage >= Stage.INCOMING]
        for leg in party.legs:
            if leg.stage is Stage.ACTIVE or (leg.stage is Stage.HELD and not waiting):
                leg.stage = Stage(1 - leg.stage)
        for leg in waiting:
            self.answer(leg)
        self._note_held(party)

    def hold(self, party: Party) -> None:
        for leg in party.engaged:
            leg.stage = Stage.HELD
        self._note_held(party)

    def confer(self, party: Party) -> bool:
        legs = party.engaged
        if {leg.stage for leg in legs} != {Stage.ACTIVE, Stage.HELD} or 1 + len(legs) > MAX_CONFERENCE:
            return False
        for leg in legs:
            leg.stage, leg.in_conference = Stage.ACTIVE, True
        self._context.log("conference", f"{party.name} has a conference of {1 + len(legs)}")
        return True

    def send_data(self, leg: Leg, data: bytes) -> None:
        """Send data on a call. Ten bits carry a byte, and nothing passes during a handover."""
        if leg.rate is None or leg.stage is not Stage.ACTIVE or (other := leg.other) is None:
            return
        breaks = (each.party.mobile.breaks_until for each in (leg, other) if each.party.mobile)
        leg.busy_until = max(self._context.now, leg.busy_until, *breaks) + from_s(10 * len(data) / leg.rate)
        timing = self._context.quality.begin("data_delay_s", leg.party.began())

        def arrive() -> None:
            if other.cause:
                self._context.quality.forget("data_delay_s", timing)
            else:
                timing.end()
                other.party.tell(News.DATA, data)

        self._context.world.scheduler.at(leg.busy_until + from_s(DATA_S), arrive)

    def send_text(self, party: Party, number: str, words: str, then: Callable[[bool], None]) -> None:
        """Send a text. `then` is told whether the network took it.

        The network keeps it until it can be delivered.
        """
        timing = self._context.quality.begin("texts_in_time", party.began())

        def submit() -> None:
            callee = self._directory.find(party, number)
            if not party.is_reachable:
                timing.fail()
            elif callee is None or self._directory.is_barred(party, callee):
                self._context.quality.forget("texts_in_time", timing)
            else:
                self._context.after(TEXT_S, partial(self._deliver, party, callee, words, timing))
                return then(True)
            return then(False)

        self._context.after((TEXT_S if party.mobile else (0, 0)), submit)

    def _deliver(self, sender: Party, callee: Party, words: str, timing: Timing) -> None:
        if callee.is_reachable:
            timing.end()
            self._context.log("text-delivered", f"{sender.name} to {callee.name}: {words}")
            callee.tell(News.TEXT, (sender.number, words))
        else:
            self._context.after(
                (TEXT_RETRY_S, TEXT_RETRY_S), partial(self._deliver, sender, callee, words, timing)
            )

    def _note_held(self, party: Party) -> None:
        held = [leg.other.party.name for leg in party.legs if leg.stage is Stage.HELD and leg.other]
        self._context.log("held", f"{party.name} has {' and '.join(held) or 'nobody'} on hold")

    def _add(self, party: Party, stage: Stage, number: str, priority: int, rate: int | None) -> Leg:
        slots = [leg.slot for leg in party.legs]
        slot = next(each for each in range(1, len(slots) + 2) if each not in slots)
        party.legs.append(leg := Leg(party, slot, stage, stage is Stage.DIALLING, number, priority, rate))
        return leg

    def _remove(self, leg: Leg, cause: str) -> None:
        party, leg.cause = leg.party, cause
        party.legs.remove(leg)
        if len(conference := [each for each in party.legs if each.in_conference]) == 1:
            conference[0].in_conference = False
        if party.mobile is not None and not party.legs:
            party.mobile.release()
        elif party.mobile is not None and party.mobile.channel is not None:
            party.mobile.channel.priority = min(each.priority for each in party.legs)
        party.tell(News.ENDED, leg)

    def _seize(self, party: Party, priority: int) -> bool:
        return party.mobile is None or party.mobile.seize(priority, partial(self.end_all, party))

    def _access(self, leg: Leg) -> None:
        if leg.cause:
            return
        if self._seize(leg.party, leg.priority):
            self._context.after((SIGNALLING_S if leg.party.mobile else (0.1, 0.2)), partial(self._route, leg))
        else:
            self.end(leg, NO_CHANNEL)

    def _route(self, leg: Leg, number: str | None = None) -> None:
        """Find the other end of a call. `number` is where it was forwarded, which happens once at most."""
        callee = self._directory.find(leg.party, number or leg.number)
        if leg.cause:
            return
        if callee is None:
            self.end(leg, "unassigned number")
        elif self._directory.is_barred(leg.party, callee):
            self.end(leg, "call barred")
        elif number is None and ALWAYS in callee.forwarding:
            self._divert(leg, callee, ALWAYS, number is not None)
        else:
            ring = partial(self._ring, leg, callee, number is not None)
            self._context.after((PAGING_S if callee.mobile else (0, 0)), ring)

    def _ring(self, leg: Leg, callee: Party, is_forwarded: bool) -> None:
        is_engaged = callee.mobile is not None and bool(callee.legs or callee.joined)
        cannot_wait = len(callee.engaged) < len(callee.legs) or len(callee.legs) >= MAX_SLOTS
        if leg.cause:
            return
        if not callee.is_reachable:
            self._divert(leg, callee, ON_UNREACHABLE, is_forwarded)
        elif callee is leg.party or (is_engaged and (cannot_wait or not callee.takes_waiting)):
            self._divert(leg, callee, ON_BUSY, is_forwarded)
        elif not self._seize(callee, leg.priority):
            self.end(leg, NO_CHANNEL)
        else:
            stage = Stage.WAITING if is_engaged else Stage.INCOMING
            leg.other = other = self._add(callee, stage, leg.party.number, leg.priority, leg.rate)
            other.other, leg.stage = leg, Stage.ALERTING
            if leg.set_up is not None:
                leg.set_up.end()
            self._context.after((NO_REPLY_S, NO_REPLY_S), partial(self._give_up, other, is_forwarded))
            callee.tell(News.RINGING, other)

    def _give_up(self, ringing: Leg, is_forwarded: bool) -> None:
        if not ringing.cause and ringing.stage >= Stage.INCOMING and (leg := ringing.other) is not None:
            leg.other = None
            self._remove(ringing, NORMAL)
            self._divert(leg, ringing.party, ON_NO_REPLY, is_forwarded)

    def _divert(self, leg: Leg, callee: Party, reason: int, is_forwarded: bool) -> None:
        if not is_forwarded and (number := callee.forwarding.get(reason)):
            self._context.log("forwarded", f"{leg.party.name}'s call to {callee.name} goes to {number}")
            self._route(leg, number)
        else:
            self.end(leg, _REFUSALS[reason])
