"""The pictures in a report."""

from collections.abc import Iterator, Mapping, Sequence

from lineside_firmware.runtime import Event
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.result import Area, Plot
from lineside_hil.systems.train_detection.bus import State
from lineside_hil.systems.train_detection.circuit import Track
from lineside_hil.systems.train_detection.interlocking import Section
from lineside_hil.systems.train_detection.verdicts import spells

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
    events: Sequence[Event],
    now: Nanos,
) -> Plot:
    """Each point of a path is a time, and the train's two ends."""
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
    return Plot(title, "time (s)", "metres from the west end", curves, list(_marks(events)), areas, rows)


def _marks(events: Sequence[Event]) -> Iterator[tuple[float, str]]:
    labels = (
        (event.at / SECOND, event.text.partition(": " if event.name == "command-done" else " (")[0])
        for event in events
        if event.name in ("fault", "command-done")
    )
    # Channels that are apart each log a command.
    return iter(dict.fromkeys(labels))
