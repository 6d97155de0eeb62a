"""The operator's commands, and what they leave standing."""

import math
from collections.abc import Mapping
from typing import TypeVar

from lineside_firmware.cbtc.line.fit import no_such
from lineside_firmware.cbtc.line.routes import Routes
from lineside_firmware.cbtc.messages import Restriction
from lineside_firmware.cbtc.supervision.dispatch import Dispatcher, Duty
from lineside_firmware.cbtc.unit import Obey, RefusedError
from lineside_hal.ports import SECOND, Nanos

ASKING_NS = 5 * SECOND
"""An operator's request is repeated for this long, and then forgotten."""
MAX_RESTRICTIONS = 64

T = TypeVar("T")


def expect(words: list[str], usage: str) -> list[str]:
    if len(words) != len(usage.split()) - 1:
        raise RefusedError(f"give it as: {usage}")
    return words


def pick(what: str, name: str, choices: Mapping[str, T]) -> T:
    if name not in choices:
        listed = ", ".join(list(choices)[:12]) + ", ..." * (len(choices) > 12)
        raise RefusedError(f"{no_such(what, name, choices)} (there are {listed or 'none'})")
    return choices[name]


class Desk:
    def __init__(self, routes: Routes, dispatcher: Dispatcher) -> None:
        self._routes, self._graph, self._dispatcher = routes, routes.graph, dispatcher
        self.restrictions: list[tuple[str, float, float, int]] = []
        """By the track's name, so that they still mean the same if the line is changed."""
        self.asked: dict[int, Nanos] = {}
        self.cancelled: dict[int, Nanos] = {}
        self.withheld: list[int] = []
        """The routes that an operator has cancelled, which the timetable may not ask for."""

    def commands(self) -> dict[str, Obey]:
        names = (
            "route",
            "cancel",
            "auto",
            "hold",
            "release",
            "inject",
            "withdraw",
            "mto",
            "limit",
            "block",
            "lift",
        )
        return {name: getattr(self, f"_{name}") for name in names}

    def in_force(self) -> list[Restriction]:
        tracks = self._graph.tracks
        return [Restriction(tracks[track], *rest) for track, *rest in self.restrictions if track in tracks]  # type: ignore[arg-type]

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

    def _limit(self, words: list[str], now: Nanos) -> str:
        *place, speed = expect(words, "limit TRACK FROM_M TO_M KMH")
        if not (speed.isascii() and speed.isdecimal() and 15 <= int(speed) <= 120):
            raise RefusedError(f"found the speed {speed!r}; allowed: a whole number from 15 to 120")
        return self._restrict(*self._stretch(place), int(speed))

    def _block(self, words: list[str], now: Nanos) -> str:
        return self._restrict(*self._stretch(expect(words, "block TRACK FROM_M TO_M")), 0)

    def _lift(self, words: list[str], now: Nanos) -> str:
        place = self._stretch(expect(words, "lift TRACK FROM_M TO_M"))
        if all(each[:3] != place for each in self.restrictions):
            raise RefusedError("no limit or block has just those ends; status lists them")
        self.restrictions = [each for each in self.restrictions if each[:3] != place]
        return "it is lifted"

    def _restrict(self, track: str, from_m: float, to_m: float, kmh: int) -> str:
        if len(self.restrictions) >= MAX_RESTRICTIONS:
            raise RefusedError(f"there are already {MAX_RESTRICTIONS} limits and blocks")
        if (track, from_m, to_m, kmh) not in self.restrictions:
            self.restrictions = [*self.restrictions, (track, from_m, to_m, kmh)]
        return "it is sent; status shows when every zone controller has it"

    def _stretch(self, words: list[str]) -> tuple[str, float, float]:
        track = pick("track", words[0], {each.name: each for each in self._graph.line.track})
        from_m, to_m = map(_metres, words[1:])
        if not track.from_m <= from_m < to_m <= track.to_m:
            raise RefusedError(
                f"give two rising places on that track, from {track.from_m:g} to {track.to_m:g} m"
            )
        return track.name, from_m, to_m

    def _find_route(self, words: list[str], command: str) -> int:
        return pick("route", expect(words, f"{command} ROUTE")[0], self._routes.named)

    def _duty(self, train: str) -> Duty:
        return pick("train", train, {str(number): duty for number, duty in self._dispatcher.duties.items()})


def _metres(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _unless(refusal: str, answer: str) -> str:
    if refusal:
        raise RefusedError(refusal)
    return answer
