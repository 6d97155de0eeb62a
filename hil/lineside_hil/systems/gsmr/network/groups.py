"""Group, broadcast and emergency calls. Each takes one channel in every cell of its area (GR-11)."""

from collections.abc import Callable, Sequence
from functools import partial

from lineside_hal.ports import SECOND
from lineside_hil.systems.gsmr.context import Context
from lineside_hil.systems.gsmr.layout import Stretch
from lineside_hil.systems.gsmr.network.cells import Cell
from lineside_hil.systems.gsmr.network.parties import Directory, GroupCall, News, Party
from lineside_hil.systems.gsmr.standards import EMERGENCIES, Priority, Service

FAST_SET_UP_S, SET_UP_S, NOTIFY_S = (0.8, 1.2), (1.6, 2.4), (0.1, 0.3)
SILENCE_NS = 60 * SECOND
"""A call that its originator has left ends when nobody has talked for this long."""


class Groups:
    def __init__(
        self, context: Context, directory: Directory, cells: Sequence[Cell], areas: Sequence[Stretch]
    ) -> None:
        self._context, self._directory, self._cells, self._areas = context, directory, cells, areas
        self.calls: list[GroupCall] = []

    def set_up(
        self,
        party: Party,
        cell: Cell,
        call: tuple[Service, int, int],
        then: Callable[[GroupCall | None], None],
    ) -> Callable[[], None]:
        """Begin a call, and return a function that abandons it.

        `call` is a service, a group and a priority.
        """
        service, group, priority = call
        is_emergency, quality = group in EMERGENCIES, self._context.quality
        priority = max(priority, (Priority.EMERGENCY if is_emergency else Priority.DRIVERS_GROUP).value)
        name = "emergency_set_up_s" if is_emergency else "set_up_s"
        timing, abandoned = quality.begin(name, party.began()), list[bool]()

        def finish() -> None:
            if abandoned:
                return
            made = self._make(party, cell, service, group, priority) if party.is_reachable else None
            timing.end() if made else timing.fail()
            then(made)

        def abandon() -> None:
            if not abandoned:
                quality.forget(name, timing)
            abandoned.append(True)

        self._context.after((FAST_SET_UP_S if priority == Priority.EMERGENCY else SET_UP_S), finish)
        return abandon

    def join(self, party: Party, call: GroupCall) -> None:
        party.joined, call.notified[party] = call, False
        if timing := call.joining.pop(party, None):
            timing.end()
        self._context.log("joined", f"{party.name} is in the {call}")

    def leave(self, party: Party) -> None:
        if (call := party.joined) is not None:
            self.talk(party, False)
            party.joined, call.notified[party] = None, True
            call.originator = None if call.originator is party else call.originator
            self._context.log("left", f"{party.name} has left the {call}")

    def end(self, call: GroupCall) -> None:
        if call in self.calls:
            self.calls.remove(call)
            self._context.log("group-ended", f"the {call} ends")
            for channel in call.channels.values():
                channel.release()
            for party in list(call.notified):
                self._forget(party, call)

    def talk(self, party: Party, wants: bool) -> bool:
        """Return whether it has the uplink. In a broadcast only the originator ever does."""
        if (call := party.joined) is None:
            return False
        if self._may_talk(party, call) and (call.talker is party) != wants:
            call.talker, call.spoke_at = party if wants else None, self._context.now
            self._context.log("talker", f"{party.name if wants else 'nobody'} talks in the {call}")
            for member in (each for each in call.notified if each.joined is call):
                member.tell(News.UPLINK, wants)
        return call.talker is party

    def look(self, party: Party) -> None:
        """Tell a member of each call whose area it has entered, and take it out of any that it has left."""
        for call in list(self.calls):
            if not self._reaches(call, party):
                if party.joined is call:
                    self.leave(party)
                    party.tell(News.GROUP_ENDED, call)
                self._forget(party, call)
            elif party not in call.notified:
                call.notified[party] = False
                if call.group in EMERGENCIES and party.role == "driver":
                    call.joining[party] = self._context.quality.begin("emergency_join_s")
                party.tell(News.NOTIFIED, call)

    def _may_talk(self, party: Party, call: GroupCall) -> bool:
        return call.talker in (None, party) and (call.service is Service.GROUP or party is call.originator)

    def _reaches(self, call: GroupCall, party: Party) -> bool:
        if party.mobile is not None:
            return party.mobile.cell in call.channels and (call.service, call.group) in party.groups
        posts = (post for post, each in self._directory.posts if each is party and post.code == "1200")
        return party is call.originator or any(
            post.holds(cell.planned.km) for post in posts for cell in call.cells
        )

    def _forget(self, party: Party, call: GroupCall) -> None:
        if timing := call.joining.pop(party, None):
            timing.end()
        if call.notified.pop(party, None) is not None and party.joined is call:
            party.joined = None
            party.tell(News.GROUP_ENDED, call)

    def _make(
        self, party: Party, cell: Cell, service: Service, group: int, priority: int
    ) -> GroupCall | None:
        """Start a call, or join one of that group that is already on in the cell."""
        call = next(
            (c for c in self.calls if (c.service, c.group) == (service, group) and cell in c.channels), None
        )
        if call is None:
            call = GroupCall(service, group, *self._area(cell, priority), party, self._context.now)
            self._take(call, [cell])
            if not call.channels:
                self._context.log("call-failed", f"{party.name}'s {call}: no channel available")
                return None
            self.calls.append(call)
            self._take(call, call.cells)
            self._context.log(
                "group-started", f"{party.name}: {call} in {', '.join(each.name for each in call.cells)}"
            )
            self._context.after(NOTIFY_S, partial(self._tend, call))
        self.join(party, call)
        return call

    def _area(self, cell: Cell, priority: int) -> tuple[int, int, list[Cell]]:
        """Return the number of a call's area, its priority and its cells.

        Where the scenario gives none, it is the cell and its neighbours.
        """
        for number, area in enumerate(self._areas, 1):
            if area.holds(cell.planned.km):
                return (
                    10_000 + number,
                    priority,
                    [each for each in self._cells if area.holds(each.planned.km)],
                )
        return (
            20_001 + self._cells.index(cell),
            priority,
            [c for c in self._cells if c is cell or c in cell.neighbours],
        )

    def _take(self, call: GroupCall, cells: Sequence[Cell]) -> None:
        for cell in (each for each in cells if each not in call.channels and each.is_up):
            if channel := cell.take(call.priority, partial(self._lose, call, cell)):
                call.channels[cell] = channel

    def _lose(self, call: GroupCall, cell: Cell, cause: str) -> None:
        del call.channels[cell]
        for party in list(call.notified):
            self.look(party)

    def _tend(self, call: GroupCall) -> None:
        """Try again, each second, for the cells that had no channel for the call."""
        is_silent = call.talker is None and self._context.now - call.spoke_at >= SILENCE_NS
        if call.originator is None and is_silent:
            self.end(call)
        if call in self.calls:
            self._take(call, call.cells)
            for party in self._directory.parties.values():
                self.look(party)
            self._context.after((1, 1), partial(self._tend, call))
