"""Each unit's sections, with the heads at their ends. A simulation adds where the trains really are."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from lineside_boards.recorder.values import Value
from lineside_tools.console.picture import Picture, Unit, number
from lineside_tools.console.views import Scale, View

if TYPE_CHECKING:
    from lineside_hil.runners.by_hand import HandRig


class Section(NamedTuple):
    """The drawing of one track section."""

    name: str
    entry: Any
    state: str | None
    kind: str | None
    heads: list[tuple[str, bool | None]]
    """West and east, and whether each works."""
    trains: list[tuple[float, float]]
    """Where each begins and ends, across the section's drawing."""
    code: Value
    is_obstructed: Value


class Scene(NamedTuple):
    """Where a simulation's sections lie, and the names of its trains."""

    sections: Mapping[str, Scale]
    trains: Sequence[str]


class TrainDetection(View):
    """The console's view of train detection."""

    name = "train-detection"
    title = "Train detection"
    controllers = frozenset({"track-unit"})

    def draw(self, picture: Picture, part: str, units: Sequence[Unit]) -> list[tuple[Unit, list[Section]]]:
        return [(unit, [_section(picture, unit, name) for name in unit.params.sections]) for unit in units]

    def scene(self, rig: "HandRig") -> Scene:
        layout: Any = rig.layout
        plant: Any = rig.plant
        ends = zip(plant.tracks, pairwise(layout.joints_m()), strict=True)
        sections = {track.name: Scale(west_m, east_m, 14, 186) for track, (west_m, east_m) in ends}
        return Scene(sections, [train.name for train in plant.trains])

    def sample(self, rig: "HandRig") -> Mapping[str, Value]:
        plant: Any = rig.plant
        ends = ((train.name, zip(("west", "east"), train.extent_m, strict=True)) for train in plant.trains)
        return {f"{name}.{end}_m": round(at_m) for name, extent in ends for end, at_m in extent}


def _section(picture: Picture, unit: Unit, name: str) -> Section:
    entry, trains = unit.params.sections[name], []
    for train in picture.scene.trains if picture.scene else ():
        along = picture.scene.sections[name]
        west_m, east_m = (number(picture.plant(f"{train}.{end}_m")) or 0 for end in ("west", "east"))
        if west_m <= along.high and east_m >= along.low:
            trains.append((along(west_m), along(east_m)))
    heads = [(head, unit.flag(f"{head}_working")) for head in (entry.west, entry.east)]
    state, kind = unit.text(f"{name}_state"), unit.text(f"{name}_kind")
    code = picture.plant(f"{name}.code") if kind == "coded" else None
    return Section(name, entry, state, kind, heads, trains, code, picture.plant(f"{name}.obstructed"))


VIEW = TrainDetection()
