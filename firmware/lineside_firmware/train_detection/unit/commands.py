"""An operator's commands. The maintenance service has authorised and logged each before it comes here."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, TypeAlias

from lineside_firmware.runtime import Kept, OneOf, Part, RefusedError, Request, command
from lineside_firmware.train_detection.signals import Kind
from lineside_firmware.train_detection.unit.arrangement import Arrangement, Change, Merge
from lineside_firmware.train_detection.unit.channel import Channel
from lineside_firmware.train_detection.unit.settings import UnitParams
from lineside_firmware.train_detection.unit.status import describe_head, describe_section
from lineside_hal.ports import Nanos


def _sections(commands: "OperatorCommands") -> list[str]:
    return list(commands.unit.sections)


def _sections_and_heads(commands: "OperatorCommands") -> list[str]:
    return [*commands.unit.sections, *commands.unit.heads]


SectionName: TypeAlias = Annotated[str, OneOf(_sections, shown="SECTION")]


def require_exact_form(request: Request) -> None:
    """Refuse a command that has capitals or a spare word. These commands are vital, so nothing is guessed."""
    if request.line.split() != [request.command.verb, *map(str.lower, request.words)]:
        raise RefusedError(f"give it in lower case, as: {request.command.usage}")


class OperatorCommands(Part):
    """Obeys an operator's commands in all of a board's channels. Each is checked in full before it acts."""

    _arrangement_json: Annotated[str | None, Kept("arrangement_json")]
    """The arrangement that is in force. It is None if the one that was kept through a restart is lost."""

    def __init__(self, unit: UnitParams, channels: Sequence[Channel], keep: Callable[[str], None]) -> None:
        self.unit, self._channels, self._keep = unit, channels, keep
        self._arrangement_json = None

    def resume(self, kept: str) -> None:
        """Apply the arrangement that was kept through a restart, or raise `RefusedError`."""
        self._arrange(Arrangement.load(kept, self.unit))

    @command("status", only_reads=True)
    def status(self, name: Annotated[str | None, OneOf(_sections_and_heads)] = None) -> str:
        """Shows each section's state and level, and each head's fault and readings.

        With a name, it shows only that section or head.
        """
        return "\n".join(map(self._describe, _sections_and_heads(self) if name is None else [name]))

    @command("kind")
    def change_kind(self, section: SectionName, kind: Kind) -> str:
        """Changes a section's kind of detection. The section is occupied until the new kind is proved."""
        old, members = self._arrangement(), self._channels[0].detectors[section].span.members
        changes = {each: Change(file_kind=self.unit.sections[each].kind, kind=kind) for each in members}
        self._arrange_and_keep(old.replace(changes=old.changes | changes))
        until = "it is reset" if kind == "axle-counter" else "that is proved"
        return f"{' and '.join(members)}: {kind} from now, and occupied until {until}"

    @command("merge")
    def merge(self, section: SectionName, neighbour: SectionName) -> str:
        """Makes two neighbouring sections one, across a head that has failed."""
        sections, old = self.unit.sections, self._arrangement()
        is_west_first = sections[section].east == sections[neighbour].west
        west, east = (section, neighbour) if is_west_first else (neighbour, section)
        if sections[west].east != sections[east].west:
            raise RefusedError(f"{section} and {neighbour} are not neighbours")
        merge = self._plan_merge(west, east, old)
        self._arrange_and_keep(old.replace(merges=[*old.merges, merge]))
        span, between = self._channels[0].detectors[west].span, sections[west].east
        return f"{west} and {east} are one {span.kind} section of {span.length_m:g} m, without {between}"

    @command("split")
    def split(self, section: SectionName) -> str:
        """Undoes the merge that a section is part of."""
        old = self._arrangement()
        if (merge := old.merge_of(section)) is None:
            raise RefusedError(f"{section} is not merged")
        self._arrange_and_keep(old.replace(merges=[each for each in old.merges if each != merge]))
        return f"{merge.west} and {merge.east} are two sections, each occupied until it is proved"

    @command("reset")
    def reset(
        self, section_or_head: Annotated[str, OneOf(_sections_and_heads, shown="SECTION|HEAD")], now: Nanos
    ) -> str:
        """Sets a section's axle counter to zero, or lets a head with a failed read-back try again."""
        if section_or_head in self.unit.heads:
            return self._reset_read_back(section_or_head)
        return self._reset_count(section_or_head, now)

    @command("simulate")
    def simulate(self, section: SectionName, state: Literal["occupied", "clear", "off"]) -> str:
        """Makes a section show a state that is marked as simulated. With `off`, it shows its true state."""
        old = self._arrangement()
        if state == "clear" and not all(channel.bus.demand(section).under_test for channel in self._channels):
            raise RefusedError(f"the interlocking does not say that {section} is under test")
        others = {each: value for each, value in old.simulated.items() if each != section}
        self._arrange_and_keep(old.replace(simulated=others if state == "off" else others | {section: state}))
        return f"{section} shows its true state" if state == "off" else f"{section} shows simulated-{state}"

    @command("defaults")
    def defaults(self) -> str:
        """Undoes every change of kind, merge and simulated state, and so goes back to the board file."""
        self._arrange_and_keep(Arrangement())
        return "every section is as the board file has it"

    def _arrangement(self) -> Arrangement:
        """Return the arrangement that is in force, or raise `RefusedError` if it is lost."""
        if self._arrangement_json is None:
            raise RefusedError("the record of earlier commands is lost; begin again with: defaults")
        return Arrangement.model_validate_json(self._arrangement_json)

    def _arrange(self, arrangement: Arrangement) -> None:
        # This refuses an unsafe arrangement before anything has changed.
        arrangement.spans(self.unit)
        self._arrangement_json = arrangement.model_dump_json()
        for channel in self._channels:
            channel.arrange(arrangement)

    def _arrange_and_keep(self, arrangement: Arrangement) -> None:
        self._arrange(arrangement)
        self._keep(arrangement.model_dump_json())

    def _describe(self, name: str) -> str:
        if name in self.unit.heads:
            return describe_head(name, self._channels)
        return describe_section(name, self._channels[0])

    def _plan_merge(self, west: str, east: str, old: Arrangement) -> Merge:
        """Return the merge of two neighbours, or raise `RefusedError` if they may not be merged (TD-22)."""
        sections = self.unit.sections
        for name in (west, east):
            if old.merge_of(name):
                raise RefusedError(f"{name} is already merged")
        if not self._has_failed(between := sections[west].east):
            raise RefusedError(
                f"{between}, the head between them, passes its tests; so what it hears may be a train"
            )
        for head in (sections[west].west, sections[east].east):
            if self._has_failed(head):
                raise RefusedError(f"{head} has failed too, and the merged section would need it")
        if not (free := old.free_sets(west, east, self.unit)):
            raise RefusedError("every set that the merged section could use is a neighbour's")
        return Merge(west=west, east=east, set=free[0])

    def _has_failed(self, head: str) -> bool:
        return any(each.heads[head].has_failed or head in each.failed_elsewhere for each in self._channels)

    def _reset_count(self, section: str, now: Nanos) -> str:
        # While the arrangement is lost there are no detectors, and this refuses.
        self._arrangement()
        for channel in self._channels:
            channel.detectors[section].check_reset(now)
        for channel in self._channels:
            channel.detectors[section].reset()
        return f"the count of {section} is zero"

    def _reset_read_back(self, head: str) -> str:
        if all(channel.heads[head].read_back_fault is None for channel in self._channels):
            raise RefusedError(f"{head} has no failed read-back, and other faults end by themselves")
        for channel in self._channels:
            channel.heads[head].read_back_fault = None
        return f"{head} may send again"
