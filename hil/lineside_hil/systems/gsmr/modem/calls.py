"""A modem's commands for calls, from 3GPP TS 27.007."""

import re
from collections.abc import Callable
from functools import partial

from lineside_hal.ports import from_s
from lineside_hil.systems.gsmr.modem.port import ModemError, Port
from lineside_hil.systems.gsmr.network.exchange import MAX_SLOTS
from lineside_hil.systems.gsmr.network.network import Network
from lineside_hil.systems.gsmr.network.parties import GroupCall, Leg, Party
from lineside_hil.systems.gsmr.standards import EMERGENCIES, Priority, Service, Stage

NOT_ALLOWED, NO_NETWORK, BAD_PARAMETERS = 3, 30, 50

_DIAL = re.compile(r"(?:\*(1[78]))?(?:\*75([0-4]))?#?([0-9]{1,20})(;?)")


class CallCommands:
    def __init__(self, network: Network, party: Party) -> None:
        self._exchange, self._groups, self._party = network.exchange, network.groups, party
        self._context = network.context
        self.rate = 9600
        self.data_legs: dict[Leg, Port] = {}
        self._push_ends = network.context.world.scheduler.timer(self._release)
        self.on_released: Callable[[], None] = lambda: None

    def dial(self, port: Port, text: str) -> None:
        party = self._party
        if not (dial := _DIAL.fullmatch(text.replace(" ", ""))):
            raise ModemError
        if party.mobile is None or (cell := party.mobile.cell) is None:
            raise ModemError(NO_NETWORK)
        priority, stages = int(dial[2] or Priority.INFORMATION), {leg.stage for leg in party.engaged}
        is_shared = not dial[1] and dial[4] and all(leg.rate is None for leg in party.legs)
        has_room = len(stages) < 2 and stages <= {Stage.ACTIVE, Stage.HELD} and len(party.legs) < MAX_SLOTS
        if party.joined or (stages and not (is_shared and has_room)):
            raise ModemError(NOT_ALLOWED)
        if dial[1]:
            if (service := Service(int(dial[1])), group := int(dial[3])) not in party.groups:
                raise ModemError(NOT_ALLOWED)
            then = partial(self._group_is_on, port)
            port.on_abort = self._groups.set_up(party, cell, (service, group, priority), then)
        elif dial[4]:
            if Stage.ACTIVE in stages:
                self._exchange.hold(party)
            self._exchange.dial(party, dial[3], priority)
        else:
            self.data_legs[leg := self._exchange.dial(party, dial[3], priority, self.rate)] = port
            port.on_abort = partial(self._abort_data, leg)

    def answer(self, port: Port, _: str) -> None:
        ringing = [leg for leg in self._party.legs if leg.stage >= Stage.INCOMING and leg.rate is None]
        if not ringing or self._party.engaged or self._party.joined:
            raise ModemError(NOT_ALLOWED)
        self._exchange.answer(ringing[0])

    def hang_up(self, port: Port, _: object) -> None:
        if (call := self._party.joined) is None:
            for leg in list(self._party.legs):
                self._exchange.end(leg)
        elif call.originator is self._party:
            self._groups.end(call)
        else:
            raise ModemError(NOT_ALLOWED)

    def hold(self, port: Port, fields: list[str]) -> None:
        """Carry out +CHLD: 1x ends call x, 2 swaps, and 3 makes a conference."""
        party, (choice,) = self._party, fields
        chosen = [leg for leg in party.legs if f"1{leg.slot}" == choice]
        can_swap = party.legs and not party.joined and all(leg.rate is None for leg in party.legs)
        if chosen:
            self._exchange.end(chosen[0])
        elif choice == "2" and can_swap and len({leg.stage for leg in party.legs}) < 3:
            self._exchange.swap(party)
        elif choice != "3" or not self._exchange.confer(party):
            raise ModemError(NOT_ALLOWED)

    def list_calls(self, port: Port, _: object) -> None:
        for leg in self._party.legs:
            stage = Stage.INCOMING if leg.stage is Stage.WAITING and not self._party.engaged else leg.stage
            flags = (leg.slot, not leg.is_outgoing, stage, leg.rate is not None, leg.in_conference)
            port.say(
                f'+CLCC: {",".join(str(int(flag)) for flag in flags)},"{leg.number}",129,,{leg.priority}'
            )

    def list_groups(self, port: Port, fields: list[str]) -> None:
        party = self._party
        for call in self._groups.calls:
            if party in call.notified and (party.joined is call or fields == ["0"]):
                part = 0 if party.joined is call else 1 if call.notified[party] else 2
                flags = (
                    call.service,
                    part,
                    call.originator is not party,
                    call.group in EMERGENCIES,
                    call.priority,
                )
                port.say(f"+CALCC: {call.group},{call.area},{','.join(str(int(flag)) for flag in flags)}")

    def join(self, port: Port, fields: list[str]) -> None:
        party = self._party
        known = (call for call in self._groups.calls if party in call.notified)
        call = next((c for c in known if fields == [str(c.service.value), str(c.group), str(c.area)]), None)
        if call is None or party.joined or party.engaged:
            raise ModemError(NOT_ALLOWED)
        self._groups.join(party, call)

    def leave(self, port: Port, _: object) -> None:
        if (call := self._party.joined) is None or call.talker is self._party:
            raise ModemError(NOT_ALLOWED)
        self._groups.leave(self._party)

    def push_to_talk(self, port: Port, fields: list[str]) -> None:
        mode, seconds = map(int, (*fields, "10")[:2])
        if mode not in (0, 1, 2) or not 3 <= seconds <= 255:
            raise ModemError(BAD_PARAMETERS)
        self._push_ends.cancel()
        if self._groups.talk(self._party, mode > 0) != (mode > 0):
            raise ModemError(NOT_ALLOWED)
        if mode == 1:
            self._push_ends.set(self._context.now + from_s(seconds))

    def _release(self) -> None:
        self._groups.talk(self._party, False)
        self.on_released()

    def _group_is_on(self, port: Port, call: GroupCall | None) -> None:
        port.finish("OK" if call else "NO CARRIER")

    def _abort_data(self, leg: Leg) -> None:
        del self.data_legs[leg]
        self._exchange.end(leg)
