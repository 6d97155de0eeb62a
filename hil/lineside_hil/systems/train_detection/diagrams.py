"""The pictures in a report."""

from collections.abc import Iterator, Mapping, Sequence

from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.applied import Applied
from lineside_hil.simulation.result import Area, Plot
from lineside_hil.systems.train_detection.bus import State
from lineside_hil.systems.train_detection.checks import spells
from lineside_hil.systems.train_detection.circuit import Track
from lineside_hil.systems.train_detection.interlocking import Section

_COLOURS = {
    State.CLEAR: "#dcefdc",
    State.OCCUPIED: "#f2b0a8",
    State.FAILED: "#b9bfc8",
    State.DISTURBED: "#f7d97c",
    State.SIMULATED_OCCUPIED: "#cdb4e8",
    State.SIMULATED_CLEAR: "#a9dcec",
}


def train_graph(
    tracks: Sequence[Track],
    sections: Mapping[str, Section],
    paths: Mapping[str, Sequence[tuple[float, float, float]]],
    applied: Sequence[Applied],
    now: Nanos,
) -> Plot:
    """Plot the trains over the states of the sections.

    Each point of a path is a time, and the train's two ends.
    """
    line_m = tracks[-1].start_m + tracks[-1].length_m
    curves = {}
    for name, path in paths.items():
        on_line = [
            (at_s, max(0, west), min(line_m, east)) for at_s, west, east in path if east > 0 and west < line_m
        ]
        outline = [(at_s, west) for at_s, west, _ in on_line] + [
            (at_s, east) for at_s, _, east in on_line[::-1]
        ]
        curves[name] = outline + outline[:1]
    areas = [
        Area(
            reading.state,
            _COLOURS[reading.state],
            (reading.at / SECOND, end / SECOND),
            (track.start_m, track.start_m + track.length_m),
        )
        for track in tracks
        for reading, end in spells(sections[track.name].history, now)
    ]
    areas.sort(key=lambda area: list(_COLOURS).index(State(area.label)))
    rows = [(track.start_m + track.length_m / 2, track.name) for track in tracks]
    title = "Where the trains were, and what the interlocking was told"
    return Plot(title, "time (s)", "metres from the west end", curves, list(_marks(applied)), areas, rows)


def _marks(applied: Sequence[Applied]) -> Iterator[tuple[float, str]]:
    """Yield the time and the label of each fault, and of each command that a tester gave."""
    for each in applied:
        if each.is_fault:
            yield each.began / SECOND, each.label
        elif each.type == "maintain":
            yield each.began / SECOND, str(each.keys["text"])
