"""Whoever has a handset or a controller's desk. They answer each call, and join each group call."""

from functools import partial

from lineside_hil.systems.gsmr.network.cells import PRE_EMPTED
from lineside_hil.systems.gsmr.network.network import Network
from lineside_hil.systems.gsmr.network.parties import GroupCall, Leg, News, Party

ANSWER_S = (0.8, 1.2)


class Person:
    """A desk takes any number of calls at once, and sends back whatever data it gets."""

    def __init__(self, network: Network, party: Party) -> None:
        self._network, self.party = network, party
        self.absences: list[object] = []
        party.listeners.append(self._hear)

    def _hear(self, news: News, about: object) -> None:
        if news is News.RINGING and isinstance(about, Leg):
            self._network.context.after(ANSWER_S, partial(self._answer, about))
        elif news is News.NOTIFIED and isinstance(about, GroupCall) and self._makes_way(about.priority):
            self._network.groups.leave(self.party)
            self._network.groups.join(self.party, about)
        elif news is News.DATA and isinstance(about, bytes):
            for leg in self.party.legs:
                self._network.exchange.send_data(leg, about)

    def _answer(self, leg: Leg) -> None:
        if not leg.cause and self._makes_way(leg.priority):
            if self.party.mobile is not None:
                self._network.groups.leave(self.party)
            self._network.exchange.answer(leg)

    def _makes_way(self, priority: int) -> bool:
        party = self.party
        if self.absences or party.mobile is None:
            return not self.absences
        calls: list[Leg | GroupCall] = [*party.engaged, *filter(None, [party.joined])]
        if any(call.priority <= priority for call in calls):
            return False
        for leg in party.engaged:
            self._network.exchange.end(leg, PRE_EMPTED)
        return True
