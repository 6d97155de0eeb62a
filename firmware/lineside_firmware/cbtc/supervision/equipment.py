"""What the supervisor knows of the equipment: each pair's unit in command, and each station's alarms."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from lineside_firmware.blocks import RefusedError
from lineside_firmware.cbtc.alarms import announce
from lineside_firmware.cbtc.messages import UNITS
from lineside_firmware.cbtc.supervision.desk import ASKING_NS
from lineside_firmware.cbtc.supervision.words import pick
from lineside_firmware.cbtc.timing import AUTHORITY_NS
from lineside_hal.ports import Nanos

TYPES = {"interlockings": "il-", "zone-controllers": "zc-", "radios": "wcc-", "trains": "train"}
SILENT = "no-answer"


class Pair(NamedTuple):
    unit: int
    has_spare: bool
    at: Nanos


class Equipment:
    def __init__(self, stations: Iterable[str], log: Callable[[str, str], None], now: Nanos) -> None:
        self._log = log
        self.pairs: dict[str, Pair] = {}
        self._standing_down: dict[str, tuple[int, Nanos]] = {}
        self.alarms: dict[str, list[str]] = {station: [] for station in stations}
        self._heard_at = dict.fromkeys(self.alarms, now)

    def hear_station(self, station: str, active: list[str] | None, now: Nanos) -> None:
        """A station that falls silent keeps its alarms, and gains one."""
        before = self.alarms[station]
        if active is not None:
            self._heard_at[station] = now
        elif now - self._heard_at[station] >= AUTHORITY_NS and SILENT not in before:
            active = [*before, SILENT]
        if active is not None and active != before:
            self.alarms[station] = active
            announce(self._log, before, active, f"{station} ")

    def stand_down(self, pair: str, now: Nanos) -> int:
        unit, until = self._standing_down.get(pair, (0, now))
        return unit if now < until else 0

    def change_over(self, name: str, now: Nanos) -> str:
        """`name` is a pair's, or a type's."""
        live = {pair: each for pair, each in self.pairs.items() if now - each.at < AUTHORITY_NS}
        groups = {kind: [pair for pair in live if pair.startswith(start)] for kind, start in TYPES.items()}
        chosen = pick("pair or type", name, groups | {pair: [pair] for pair in live})
        if not (ready := [pair for pair in chosen if live[pair].has_spare]):
            raise RefusedError("no such unit has a partner standing by")
        self._standing_down |= {pair: (live[pair].unit, now + ASKING_NS) for pair in ready}
        left = [pair for pair in chosen if pair not in ready]
        return f"{', '.join(ready)} will change over" + (
            f"; {', '.join(left)} cannot, with no spare" if left else ""
        )

    def lines(self, now: Nanos) -> list[str]:
        def words(pair: Pair) -> str:
            spare = "a spare" if pair.has_spare else "no spare"
            return "silent" if now - pair.at >= AUTHORITY_NS else f"unit {UNITS[pair.unit]}, with {spare}"

        return [f"{name}: {words(pair)}" for name, pair in self.pairs.items()]
