"""A metro train: where it is, its speed curve, its safety chains and each car's brake."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from lineside_boards.recorder.values import Value
from lineside_tools.console.picture import CURVE_S, Curve, Picture, Unit, first, number
from lineside_tools.console.views import WIDTH, Scale, View

if TYPE_CHECKING:
    from lineside_hil.runners.by_hand import HandRig

PILOT, LIMITED, CHRONOMETRY, MODES, CAR = "brake-permit", "cml-safety", "chronometry", "driving-modes", "ald"
TOP_KMH = 100
SPEED = Scale(0, TOP_KMH, left=200, right=30)
AGE = Scale(0, CURVE_S, left=WIDTH - 30, right=50)

# A contact is made if any of its ports is on.
_CHAINS: dict[tuple[str, str], dict[str, Sequence[str]]] = {
    ("PA, CMC", PILOT): {
        "Carrier": ("squelch",),
        "Authority (AM)": ("am",),
        "Energy (EC, CST)": ("ec", "cst"),
        "Speed (SD3)": ("sd3",),
        "Permit (SSD)": ("permit",),
        "23 kHz line": ("line_enable",),
    },
    ("CML, CMR", LIMITED): {
        "Proved": ("available",),
        "Selected": ("selected",),
        "Permit": ("permit",),
        "23 kHz line": ("line_enable",),
    },
}


class Chain(NamedTuple):
    """A safety chain, and whether each of its contacts is made."""

    title: str
    unit: Unit
    contacts: dict[str, bool | None]


class Train(NamedTuple):
    """The drawing of one train."""

    line: Any
    """None for a real train, which knows its carpet but not its line."""
    along: Scale
    position_m: float | None
    speed_kmh: float | None
    mode: str | None
    curves: dict[str, str]
    """Each one's path, by its name."""
    chains: list[Chain]
    cars: list[Unit]
    speed: Scale = SPEED
    age: Scale = AGE


class Autopilot(View):
    """The console's view of the automatic pilot."""

    name = "autopilot"
    title = "Automatic pilot"
    controllers = frozenset({PILOT, LIMITED, CHRONOMETRY, MODES, CAR})
    plotted: ClassVar = {CHRONOMETRY: ("speed_mps", "target_mps")}

    def draw(self, picture: Picture, part: str, units: Sequence[Unit]) -> Train:
        line, chronometry, curves = picture.scene, first(units, CHRONOMETRY), {}
        speed_kmh = number(picture.plant("train.speed_kmh"))
        if line is not None:
            curves["speed"] = _path(picture.curve("train.speed_kmh"), 1)
            curves["limit"] = _path(picture.curve("train.limit_kmh"), 1)
        if chronometry is not None:
            for name in ("speed", "target"):
                signal = f"{chronometry.board.name}.{chronometry.port(f'{name}_mps')}"
                curves.setdefault(name, _path(picture.curve(signal), 3.6))
            if speed_kmh is None and (speed_mps := chronometry.number("speed_mps")) is not None:
                speed_kmh = 3.6 * speed_mps
        chains = [
            Chain(title, unit, {label: _any(unit, ports) for label, ports in contacts.items()})
            for (title, kind), contacts in _CHAINS.items()
            if (unit := first(units, kind))
        ]
        modes = [unit.text("mode") for unit in units if unit.type == MODES]
        # The cab that is not in use says "off". If one cannot be heard, it may be the one in use.
        mode = next((each for each in modes if each not in ("off", None)), None if None in modes else "off")
        return Train(
            line,
            Scale(0, line.length_m if line else 1),
            number(picture.plant("train.position_m")),
            speed_kmh,
            mode if modes else None,
            curves,
            chains,
            sorted((unit for unit in units if unit.type == CAR), key=lambda unit: unit.board.name),
        )

    def scene(self, rig: "HandRig") -> Any:
        plant: Any = rig.plant
        return plant.line

    def sample(self, rig: "HandRig") -> Mapping[str, Value]:
        plant: Any = rig.plant
        return {"train.limit_kmh": plant.line.limit_kmh(plant.train.position_m)}


def _any(unit: Unit, ports: Sequence[str]) -> bool | None:
    flags = [unit.flag(port) for port in ports]
    return True if any(flags) else None if None in flags else False


def _path(curve: Curve, to_kmh: float) -> str:
    """Return a speed curve as an SVG path, with a gap where nothing is known."""
    path, is_drawing = [], False
    for age_s, value in curve:
        if (speed := number(value)) is not None:
            path.append(f"{'L' if is_drawing else 'M'}{AGE(age_s)} {SPEED(speed * to_kmh)}")
        is_drawing = speed is not None
    return "".join(path)


VIEW = Autopilot()
