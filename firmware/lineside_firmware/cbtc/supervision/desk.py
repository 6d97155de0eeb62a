"""The operator's commands for routes and trains."""

from lineside_firmware.blocks import RefusedError
from lineside_firmware.cbtc.line.routes import Routes
from lineside_firmware.cbtc.supervision.dispatch import Dispatcher, Duty
from lineside_firmware.cbtc.supervision.words import expect, pick
from lineside_firmware.cbtc.unit import Obey
from lineside_hal.ports import SECOND, Nanos

ASKING_NS = 5 * SECOND
"""An operator's request is repeated for this long, and then forgotten."""


class Desk:
    def __init__(self, routes: Routes, dispatcher: Dispatcher) -> None:
        self._routes, self._graph, self._dispatcher = routes, routes.graph, dispatcher
        self.asked: dict[int, Nanos] = {}
        self.cancelled: dict[int, Nanos] = {}
        self.withheld: list[int] = []
        """The routes that an operator has cancelled, which the timetable may not ask for."""

    def commands(self) -> dict[str, Obey]:
        names = ("route", "cancel", "auto", "hold", "release", "inject", "withdraw", "mto")
        return {name: getattr(self, f"_{name}") for name in names}

    def expire(self, now: Nanos) -> None:
        self.asked = {route: until for route, until in self.asked.items() if now < until}
        self.cancelled = {route: until for route, until in self.cancelled.items() if now < until}

    def _route(self, words: list[str], now: Nanos) -> str:
        route = self._find_route(words, "route")
        self.asked[route] = now + ASKING_NS
        self.cancelled.pop(route, None)
        return "the interlocking is asked, and logs any refusal"

    def _cancel(self, words: list[str], now: Nanos) -> str:
        route = self._find_route(words, "cancel")
        if not self._routes.all[route].lies:
            raise RefusedError("it is plain line, and has nothing to cancel; block the track instead")
        self.cancelled[route] = now + ASKING_NS
        self.asked.pop(route, None)
        self.withheld = sorted({*self.withheld, route})
        return "the timetable will not ask for it again until it is given back with auto"

    def _auto(self, words: list[str], now: Nanos) -> str:
        route = self._find_route(words, "auto")
        self.withheld = [each for each in self.withheld if each != route]
        self.cancelled.pop(route, None)
        return "the timetable may ask for it"

    def _hold(self, words: list[str], now: Nanos) -> str:
        self._duty(expect(words, "hold TRAIN")[0]).is_held = True
        return "it will wait at its stop"

    def _release(self, words: list[str], now: Nanos) -> str:
        self._duty(expect(words, "release TRAIN")[0]).is_held = False
        return "it may go on"

    def _inject(self, words: list[str], now: Nanos) -> str:
        train, name = expect(words, "inject TRAIN SERVICE")
        self._duty(train)
        service = pick("service", name, {each.name: n for n, each in enumerate(self._graph.line.service)})
        return _unless(self._dispatcher.inject(int(train), service), f"it runs {name}")

    def _withdraw(self, words: list[str], now: Nanos) -> str:
        self._duty(train := expect(words, "withdraw TRAIN")[0])
        return _unless(self._dispatcher.withdraw(int(train)), "it will go to the depot when it gets there")

    def _mto(self, words: list[str], now: Nanos) -> str:
        train, choice = expect(words, "mto TRAIN select|forbid")
        duty = self._duty(train)
        duty.is_forbidden = pick("choice", choice, {"select": False, "forbid": True})
        return f"from when it next stands, it runs in {'ATO' if duty.is_forbidden else 'MTO'}"

    def _find_route(self, words: list[str], command: str) -> int:
        return pick("route", expect(words, f"{command} ROUTE")[0], self._routes.named)

    def _duty(self, train: str) -> Duty:
        return pick("train", train, {str(number): duty for number, duty in self._dispatcher.duties.items()})


def _unless(refusal: str, answer: str) -> str:
    if refusal:
        raise RefusedError(refusal)
    return answer
