"""CB-10, at the supervisor: which unit of each other pair is in command, and orders to change over."""

from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.messages import UnitId
from lineside_firmware.cbtc.supervision.route_requests import REPEAT_FOR_NS
from lineside_firmware.cbtc.timing import AUTHORITY_NS
from lineside_firmware.runtime import Kept, Part, RefusedError, command
from lineside_firmware.runtime.arguments import unknown_word
from lineside_hal.ports import Nanos

_PREFIX_OF_TYPE = {"interlockings": "il-", "zone-controllers": "zc-", "radios": "wcc-", "trains": "train"}
"""How the names of the pairs of each type begin."""


class _HeardPair(NamedTuple):
    """What a pair last said of itself."""

    unit: UnitId
    has_spare: bool
    at: Nanos

    def is_silent(self, now: Nanos) -> bool:
        return now - self.at >= AUTHORITY_NS

    def in_words(self, now: Nanos) -> str:
        spare = "a spare" if self.has_spare else "no spare"
        return "silent" if self.is_silent(now) else f"unit {self.unit.name.lower()}, with {spare}"


class _Changeover(NamedTuple):
    """An order for one unit to stand down."""

    unit: UnitId
    until: Nanos


class Pairs(Part):
    """Every pair that the supervisor has heard, by its name on the network."""

    _heard: Annotated[dict[str, _HeardPair], Kept("heard")]
    _changeovers: Annotated[dict[str, _Changeover], Kept("changeovers")]

    def __init__(self) -> None:
        self._heard, self._changeovers = {}, {}

    def hear(self, pair: str, unit: UnitId, has_spare: bool, at: Nanos) -> None:
        self._heard[pair] = _HeardPair(unit, has_spare, at)

    def unit_to_stand_down(self, pair: str, now: Nanos) -> UnitId:
        order = self._changeovers.get(pair)
        return order.unit if order is not None and now < order.until else UnitId.NEITHER

    def change_over(self, name: str, now: Nanos) -> str:
        """Order one pair, or each pair of a type, to change over. Return the answer for the operator."""
        live = {pair: each for pair, each in self._heard.items() if not each.is_silent(now)}
        choices = {
            kind: [pair for pair in live if pair.startswith(prefix)]
            for kind, prefix in _PREFIX_OF_TYPE.items()
        }
        choices |= {pair: [pair] for pair in live}
        if name not in choices:
            raise unknown_word("pair or type", name, choices)
        ready = [pair for pair in choices[name] if live[pair].has_spare]
        alone = [pair for pair in choices[name] if not live[pair].has_spare]
        if not ready:
            raise RefusedError("no such unit has a partner standing by")
        self._changeovers |= {pair: _Changeover(live[pair].unit, now + REPEAT_FOR_NS) for pair in ready}
        answer = f"{', '.join(ready)} will change over"
        return f"{answer}; {', '.join(alone)} cannot, with no spare" if alone else answer

    @command("pairs", only_reads=True)
    def list_pairs(self, now: Nanos) -> str:
        """List each pair's unit in command, and whether it has a spare."""
        lines = (f"{name}: {pair.in_words(now)}" for name, pair in self._heard.items())
        return "\n".join(lines) or "none has been heard"
