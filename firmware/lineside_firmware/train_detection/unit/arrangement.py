"""What operators have changed since the board file: kinds, merges and simulated states (TD-21 to TD-23)."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, ValidationError

from lineside_firmware.blocks import RefusedError
from lineside_firmware.runtime import Params
from lineside_firmware.train_detection.signals import SETS, Kind
from lineside_firmware.train_detection.unit.settings import UnitParams


class Span(NamedTuple):
    """The track between two working heads: one section, or two that are merged."""

    members: tuple[str, ...]
    id: int
    west: str
    east: str
    length_m: float
    kind: Kind
    set: int
    codes: int


class Change(Params):
    file_kind: Kind
    """A change lapses when the board file gives the section another kind."""
    kind: Kind


class Merge(Params):
    west: str
    east: str
    set: int = Field(ge=1, le=4)


class Arrangement(Params):
    """As JSON, this is what a unit keeps through a restart."""

    format: Literal[1] = 1
    changes: dict[str, Change] = Field(default_factory=dict)
    merges: list[Merge] = Field(default_factory=list)
    simulated: dict[str, Literal["clear", "occupied"]] = Field(default_factory=dict)

    @classmethod
    def load(cls, text: str, unit: UnitParams) -> Self:
        try:
            kept = cls.model_validate_json(text) if text else cls()
        except ValidationError:
            raise RefusedError("it is damaged, or from a later release") from None
        kinds = {name: section.kind for name, section in unit.sections.items()}
        loaded = kept.but(
            changes={name: each for name, each in kept.changes.items() if kinds.get(name) == each.file_kind},
            simulated={name: state for name, state in kept.simulated.items() if name in kinds},
        )
        loaded.spans(unit)
        return loaded

    def but(self, **fields: object) -> Self:
        return self.model_copy(update=fields)

    def merge_of(self, name: str) -> Merge | None:
        return next((merge for merge in self.merges if name in (merge.west, merge.east)), None)

    def kind_of(self, name: str, unit: UnitParams) -> Kind:
        return self.changes[name].kind if name in self.changes else unit.sections[name].kind

    def spans(self, unit: UnitParams) -> list[Span]:
        """Raises `RefusedError` for an arrangement that could hide a train."""
        alone = {}
        for name, each in unit.sections.items():
            kind = self.kind_of(name, unit)
            if reason := unit.unsuitable(name, kind):
                raise RefusedError(reason)
            alone[name] = Span(
                (name,), each.id, each.west, each.east, each.length_m, kind, each.set, each.codes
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
        """Those that a merged pair may use, whether or not its neighbours split. The best is first."""
        free = list(SETS)
        for name, head in ((west, unit.sections[west].west), (east, unit.sections[east].east)):
            if unit.heads[head].beyond_set is not None:
                # The other unit knows of no set but this one.
                free = [each for each in free if each == unit.sections[name].set]
            for other in set(unit.at(head)) - {west, east}:
                merge = self.merge_of(other)
                free = [each for each in free if each not in (unit.sections[other].set, merge and merge.set)]
        # The failed head might still be sending one of its own.
        return sorted(free, key=lambda each: each in (unit.sections[west].set, unit.sections[east].set))


def _joined(west: Span, east: Span, set_number: int, unit: UnitParams) -> Span:
    members, kinds = west.members + east.members, [west.kind, east.kind]
    if kinds.count("axle-counter") == 1:
        raise RefusedError("an axle counter's rails may not carry a signal, so it merges only with another")
    # No other kind would see a train on the rusty half.
    kinds = ["impulse"] if "impulse" in kinds else kinds
    reasons = [unit.unsuitable(members[0], kind) or unit.unsuitable(members[1], kind) for kind in kinds]
    if all(reasons):
        raise RefusedError(reasons[0])
    length_m, codes = west.length_m + east.length_m, min(west.codes, east.codes)
    return Span(members, west.id, west.west, east.east, length_m, kinds[reasons.index("")], set_number, codes)
