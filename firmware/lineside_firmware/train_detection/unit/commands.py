"""An operator's commands. The maintenance service has authorised and logged each before it comes here."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

from lineside_firmware.blocks import RefusedError
from lineside_firmware.train_detection.signals import KINDS
from lineside_firmware.train_detection.unit.arrangement import Arrangement, Change, Merge
from lineside_firmware.train_detection.unit.channel import Channel
from lineside_firmware.train_detection.unit.settings import UnitParams
from lineside_hal.ports import Nanos

Word = TypeVar("Word", bound=str)

FORMS = (
    "status [NAME]",
    "kind SECTION KIND",
    "merge SECTION SECTION",
    "split SECTION",
    "reset SECTION|HEAD",
    "simulate SECTION occupied|clear|off",
    "defaults",
)


class Operator:
    """A command is checked in full before anything changes."""

    def __init__(self, unit: UnitParams, channels: Sequence[Channel], keep: Callable[[str], None]) -> None:
        self._unit, self._channels, self._keep = unit, channels, keep
        self._kept: str | None = None
        """None if what was kept is lost. It is held as text, which a recorder's checkpoint can copy."""

    def resume(self, kept: str) -> None:
        self._arrange(Arrangement.load(kept, self._unit))

    def obey(self, command: str, now: Nanos) -> str:
        """Return the answer, or raise `RefusedError`."""
        match command.split():
            case ["help"]:
                return "\n".join(FORMS)
            case ["status"]:
                return "\n".join(map(self._status, (*self._unit.sections, *self._unit.heads)))
            case ["status", name]:
                return self._status(_one_of("name", name, [*self._unit.sections, *self._unit.heads]))
            case ["kind", name, kind]:
                answer = self._change(self._section(name), kind)
            case ["merge", first, second]:
                answer = self._merge(self._section(first), self._section(second))
            case ["split", name]:
                answer = self._split(self._section(name))
            case ["reset", name] if name in self._unit.heads:
                return self._pardon(name)
            case ["reset", name]:
                return self._reset(self._section(name), now)
            case ["simulate", name, state]:
                answer = self._simulate(self._section(name), state)
            case ["defaults"]:
                self._arrange(Arrangement())
                answer = "every section is as the board file has it"
            case _:
                raise RefusedError(f"the commands are: {'; '.join(FORMS)}")
        self._keep(self._arrangement().model_dump_json())
        return answer

    def _arrangement(self) -> Arrangement:
        if self._kept is None:
            raise RefusedError("the record of earlier commands is lost; begin again with: defaults")
        return Arrangement.model_validate_json(self._kept)

    def _arrange(self, arrangement: Arrangement) -> None:
        arrangement.spans(self._unit)
        self._kept = arrangement.model_dump_json()
        for channel in self._channels:
            channel.arrange(arrangement)

    def _section(self, name: str) -> str:
        self._arrangement()
        return _one_of("section", name, self._unit.sections)

    def _change(self, name: str, word: str) -> str:
        kind, old = _one_of("kind", word, KINDS), self._arrangement()
        members = self._channels[0].detectors[name].span.members
        changes = {each: Change(file_kind=self._unit.sections[each].kind, kind=kind) for each in members}
        self._arrange(old.but(changes=old.changes | changes))
        until = "it is reset" if kind == "axle-counter" else "that is proved"
        return f"{' and '.join(members)}: {kind} from now, and occupied until {until}"

    def _merge(self, first: str, second: str) -> str:
        sections, old = self._unit.sections, self._arrangement()
        west, east = (first, second) if sections[first].east == sections[second].west else (second, first)
        if (between := sections[west].east) != sections[east].west:
            raise RefusedError(f"{first} and {second} are not neighbours")
        for name in (west, east):
            if old.merge_of(name):
                raise RefusedError(f"{name} is already merged")
        if not self._is_failed(between):
            raise RefusedError(
                f"{between}, the head between them, passes its tests; so what it hears may be a train"
            )
        for head in (sections[west].west, sections[east].east):
            if self._is_failed(head):
                raise RefusedError(f"{head} has failed too, and the merged section would need it")
        if not (free := old.free_sets(west, east, self._unit)):
            raise RefusedError("every set that the merged section could use is a neighbour's")
        self._arrange(old.but(merges=[*old.merges, Merge(west=west, east=east, set=free[0])]))
        span = self._channels[0].detectors[west].span
        return f"{west} and {east} are one {span.kind} section of {span.length_m:g} m, without {between}"

    def _is_failed(self, head: str) -> bool:
        return any(each.heads[head].is_diagnosed or head in each.failed_elsewhere for each in self._channels)

    def _split(self, name: str) -> str:
        old = self._arrangement()
        if (merge := old.merge_of(name)) is None:
            raise RefusedError(f"{name} is not merged")
        self._arrange(old.but(merges=[each for each in old.merges if each != merge]))
        return f"{merge.west} and {merge.east} are two sections, each occupied until it is proved"

    def _reset(self, name: str, now: Nanos) -> str:
        for channel in self._channels:
            channel.detectors[name].check_reset(now)
        for channel in self._channels:
            channel.detectors[name].reset()
        return f"the count of {name} is zero"

    def _pardon(self, name: str) -> str:
        if not any(channel.heads[name].condemned for channel in self._channels):
            raise RefusedError(f"{name} has no failed read-back, and other faults end by themselves")
        for channel in self._channels:
            channel.heads[name].condemned = ""
        return f"{name} may send again"

    def _simulate(self, name: str, word: str) -> str:
        state, old = _one_of("state", word, ("occupied", "clear", "off")), self._arrangement()
        if state == "clear" and not all(channel.bus.demand(name).under_test for channel in self._channels):
            raise RefusedError(f"the interlocking does not say that {name} is under test")
        others = {each: value for each, value in old.simulated.items() if each != name}
        self._arrange(old.but(simulated=others if state == "off" else others | {name: state}))
        return f"{name} shows its true state" if state == "off" else f"{name} shows simulated-{state}"

    def _status(self, name: str) -> str:
        channel = self._channels[0]
        if name in self._unit.heads:
            fault = next(filter(None, (each.heads[name].fault for each in self._channels)), "")
            fault = fault or "the other channel has found a fault" * (name in channel.failed_elsewhere)
            readings = channel.heads[name].readings
            known = {} if readings is None else readings._asdict()
            values = [f"{key} {value:.3g}" for key, value in known.items() if not math.isnan(value)]
            return ", ".join([f"{name}: {f'failed: {fault}' if fault else 'working'}", *values])
        words = [f"{name}: {channel.statuses[name].state}"]
        if detector := channel.detectors.get(name):
            words += [f"merged with {other}" for other in detector.span.members if other != name]
            words += [detector.span.kind, detector.describe()]
        return ", ".join(words)


def _one_of(what: str, word: str, allowed: Collection[Word]) -> Word:
    for each in allowed:
        if each == word:
            return each
    raise RefusedError(f"there is no {what} {word!r}; allowed: {', '.join(allowed)}")
