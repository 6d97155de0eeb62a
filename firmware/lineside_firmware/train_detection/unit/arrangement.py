"""What operators have changed since the board file: kinds, merges and simulated states (TD-21 to TD-23)."""

from typing import Literal, NamedTuple, Self, TypeAlias

from pydantic import Field, ValidationError

from lineside_firmware.runtime import Params, RefusedError
from lineside_firmware.train_detection.signals import SETS, Kind
from lineside_firmware.train_detection.unit.settings import UnitParams

SimulatedState: TypeAlias = Literal["clear", "occupied"]


class Span(NamedTuple):
    """The track between two working heads: one section, or two that are merged.

    Two channels compare a digest of its `repr`. So its name, and the names and order of its fields, are part
    of the messages between channels.
    """

    members: tuple[str, ...]
    id: int
    west: str
    east: str
    length_m: float
    kind: Kind
    set: int
    codes: int


class Change(Params):
    """An operator's change of one section's kind."""

    file_kind: Kind
    """The kind that the board file gave. The change lapses when the file gives another."""
    kind: Kind


class Merge(Params):
    """Two neighbouring sections that work as one, and the set that they use."""

    west: str
    east: str
    set: int = Field(ge=1, le=4)


class Arrangement(Params):
    """Everything that operators have changed. A unit keeps it through a restart, as JSON."""

    format: Literal[1] = 1
    changes: dict[str, Change] = Field(default_factory=dict)
    merges: list[Merge] = Field(default_factory=list)
    simulated: dict[str, SimulatedState] = Field(default_factory=dict)

    @classmethod
    def load(cls, text: str, unit: UnitParams) -> Self:
        """Read what a unit kept, and fit it to the board file. Raise `RefusedError` if it cannot be used."""
        try:
            kept = cls.model_validate_json(text) if text else cls()
        except ValidationError:
            raise RefusedError("it is damaged, or from a later release") from None
        kinds = {name: section.kind for name, section in unit.sections.items()}
        loaded = kept.replace(
            changes={name: each for name, each in kept.changes.items() if kinds.get(name) == each.file_kind},
            simulated={name: state for name, state in kept.simulated.items() if name in kinds},
        )
        loaded.spans(unit)
        return loaded

    def replace(self, **fields: object) -> Self:
        return self.model_copy(update=fields)

    def merge_of(self, name: str) -> Merge | None:
        return next((merge for merge in self.merges if name in (merge.west, merge.east)), None)

    def kind_of(self, name: str, unit: UnitParams) -> Kind:
        return self.changes[name].kind if name in self.changes else unit.sections[name].kind

    def spans(self, unit: UnitParams) -> list[Span]:
        """Return the unit's spans. Raise `RefusedError` for an arrangement that could hide a train."""
        alone = {}
        for name, each in unit.sections.items():
            kind = self.kind_of(name, unit)
            if (reason := unit.why_unsuitable(name, kind)) is not None:
                raise RefusedError(reason)
            alone[name] = Span(
                members=(name,),
                id=each.id,
                west=each.west,
                east=each.east,
                length_m=each.length_m,
                kind=kind,
                set=each.set,
                codes=each.codes,
            )
        merged = []
        for merge in self.merges:
            west, east = alone.pop(merge.west, None), alone.pop(merge.east, None)
            if west is None or east is None or west.east != east.west:
                raise RefusedError(f"{merge.west} and {merge.east} are not two neighbours, each on its own")
            if merge.set not in self.free_sets(merge.west, merge.east, unit):
                raise RefusedError(f"{merge.west} and {merge.east} would share a set with a neighbour")
            merged.append(_joined(west, east, merge.set, unit))
        return [*alone.values(), *merged]

    def free_sets(self, west: str, east: str, unit: UnitParams) -> list[int]:
        """Return the sets that a merged pair may use, even if its neighbours split. The best is first."""
        free = list(SETS)
        for name, head in ((west, unit.sections[west].west), (east, unit.sections[east].east)):
            if unit.heads[head].beyond_set is not None:
                # The other unit knows of no set but this one.
                free = [each for each in free if each == unit.sections[name].set]
            for other in set(unit.sections_at(head)) - {west, east}:
                merge = self.merge_of(other)
                free = [each for each in free if each not in (unit.sections[other].set, merge and merge.set)]
        # The failed head might still be sending the set of either half, so those come last.
        return sorted(free, key=lambda each: each in (unit.sections[west].set, unit.sections[east].set))


def _joined(west: Span, east: Span, set_number: int, unit: UnitParams) -> Span:
    """Return the span that two neighbours make when they are merged."""
    members, kinds = west.members + east.members, [west.kind, east.kind]
    if kinds.count("axle-counter") == 1:
        raise RefusedError("an axle counter's rails may not carry a signal, so it merges only with another")
    # No other kind would see a train on the rusty half.
    kinds = ["impulse"] if "impulse" in kinds else kinds
    reasons = [
        unit.why_unsuitable(members[0], kind) or unit.why_unsuitable(members[1], kind) for kind in kinds
    ]
    if None not in reasons:
        raise RefusedError(reasons[0])
    return Span(
        members=members,
        id=west.id,
        west=west.west,
        east=east.east,
        length_m=west.length_m + east.length_m,
        kind=kinds[reasons.index(None)],
        set=set_number,
        codes=min(west.codes, east.codes),
    )
