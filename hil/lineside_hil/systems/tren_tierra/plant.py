"""A central post and its bands, and what they show at the end of a run."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import ClassVar

from lineside_boards import catalogue
from lineside_boards.board_file import load_board
from lineside_boards.reading import InputError, unknown
from lineside_boards.reading.errors import located
from lineside_firmware.tren_tierra.alarms import ALARMS, Alarm
from lineside_hal.ports import MS, SECOND
from lineside_hil.plants.metrics import summary
from lineside_hil.plants.stopwatch import Stopwatch
from lineside_hil.scripting.targets import find
from lineside_hil.simulation.result import Diagram, Plot, Table, Verdict
from lineside_hil.simulation.world import World
from lineside_hil.system import Plant
from lineside_hil.systems.tren_tierra import diagrams
from lineside_hil.systems.tren_tierra.band import Band
from lineside_hil.systems.tren_tierra.layout import Layout
from lineside_hil.systems.tren_tierra.post import Post
from lineside_hil.systems.tren_tierra.supply import Supply
from lineside_hil.systems.tren_tierra.train import Train
from lineside_hil.systems.tren_tierra.voices import Voices

# The rig keeps its own figures, so that a change to the firmware's cannot pass unseen.
MIN_FCT_NS = 16 * SECOND
MIN_GAP_NS = 100 * MS
MAX_DISTURBANCE_NS = 300 * MS
MAX_HARM_NS = 3 * SECOND


class Network(Plant):
    EVENTS: ClassVar[Sequence[str]] = ("heard",)

    def __init__(self, world: World, layout: Layout) -> None:
        self._world = world
        load = cache(partial(load_board, folder=world.folder))
        with located("centre_board"):
            board = load(layout.centre_board)
            unit = board.find(catalogue.controller("central-post"))
            in_file = board.controllers[unit].params.model_dump()["bands"]
            # The shipped board fits any bands. A user's limits must not give way to defaults unseen.
            for band in layout.band if layout.centre_board not in catalogue.shipped_boards() else ():
                if band.name not in in_file:
                    raise InputError(f"{layout.centre_board}: {unknown('band', band.name, in_file)}")
            bands = {b.name: in_file.get(b.name, {}) | {"total": b.expected_total} for b in layout.band}
            self.centre = world.add_board("centre", board.with_settings(unit, {"bands": bands}))
        self.bands = {
            band.name: Band(world, band, self.centre, f"{band.name}." if len(bands) > 1 else "", load)
            for band in layout.band
        }
        self.posts = {post.name: post for band in self.bands.values() for post in band.posts.values()}
        self.supplies = [supply for band in self.bands.values() for supply in band.supplies]
        self.trains = {train.name: (band, train) for band in self.bands.values() for train in band.trains}

    def post(self, name: str) -> Post:
        return find("post", name, self.posts)

    def band(self, name: str) -> Band:
        return find("band", name, self.bands)

    def train(self, name: str) -> tuple[Band, Train]:
        return find("train", name, self.trains)

    def band_of(self, name: str) -> Band:
        """Return the band of that name, or the band of that train."""
        if name not in self.bands and name not in self.trains:
            raise unknown("train or band", name, [*self.trains, *self.bands])
        return self.bands.get(name) or self.trains[name][0]

    def voices(self, name: str) -> Voices:
        if (voices := self.band_of(name).voices) is None:
            raise InputError(f"{name} has no train for its operator to speak with")
        return voices

    def alarms(self, band: str) -> Sequence[tuple[int, Alarm]] | None:
        """Return the alarms that the operator sees, or None while the centre is not running."""
        table = self.centre.outputs[f"{band}_table"]
        entries = re.findall(r"([0-9]+):(\S+)", str(table))
        return None if table is None else [(int(post), ALARMS[key]) for post, key in entries]

    def event_sources(self) -> Iterator[str]:
        return iter(self.trains)

    def invariants(self) -> Iterator[Verdict]:
        cycles = [cycle for band in self.bands.values() for cycle in band.monitor.cycles]
        if cycles:
            early = next((c for c in cycles if c.fct_before_ns < MIN_FCT_NS or c.gap_ns < MIN_GAP_NS), None)
            detail = f"{len(cycles)} cycles timed on the line"
            if early:
                detail = (
                    f"the telegram at {early.at / SECOND:.3f} s followed "
                    f"{early.fct_before_ns / SECOND:.3f} s of FCT and {early.gap_ns / MS:.0f} ms of silence"
                )
            yield Verdict("each cycle follows 16 s of FCT and a 100 ms gap", not early, detail)
        if self.trains:
            longest, place = self._worst_disturbance()
            detail = (
                f"{longest / MS:.0f} ms at the longest, at {place}" if longest else "they never overlapped"
            )
            if not self._has_had_traffic():
                detail = "nothing to judge: no train's signal reached a post"
            name = f"supervision gives way to a train within {MAX_DISTURBANCE_NS // MS} ms"
            yield Verdict(name, longest <= MAX_DISTURBANCE_NS, detail)
        if self.supplies:
            yield self._protects("drains a battery below 10.4 V", lambda supply: supply.drained)
            yield self._protects("gets more than 16.6 V", lambda supply: supply.overdriven)

    def service(self) -> Mapping[str, float]:
        seconds = self._world.trace.seconds
        speakers = [
            name for name in (*self.bands, *self.trains) if f"{name}.hears" in self._world.trace.signals
        ]
        posts = [supply.name.removesuffix(".power") for supply in self.supplies]
        return {
            **{f"seconds of {name} at the centre": seconds(f"{name}.heard_via") for name in self.trains},
            **{
                f"seconds of speech at {n}": seconds(f"{n}.hears", lambda who: who != "none")
                for n in speakers
            },
            **{f"seconds of power at {name}": seconds(f"{name}.load_on") for name in posts},
        }

    def metrics(self) -> Mapping[str, float | None]:
        now, trains = self._world.scheduler.now, [train for _, train in self.trains.values()]
        breaks_ms = (train.silence.longest(now) / MS for train in trains if train.heard_via)
        disturbance_ms = round(self._worst_disturbance()[0] / MS, 1)
        return {
            "posts": len(self.posts),
            "supervision_cycles": sum(len(band.monitor.cycles) for band in self.bands.values()),
            "scans": sum(event.name == "scan" for event in self._world.trace.events),
            "alarms": self._alarm_count(),
            "handovers": sum(len(train.heard_via[1:]) for train in trains),
            "longest_break_ms": summary(max, breaks_ms, 1),
            "longest_disturbance_ms": disturbance_ms if self._has_had_traffic() else None,
        }

    def tables(self) -> Sequence[Table]:
        rows: list[Sequence[str | int]] = []
        for band in self.bands:
            if (alarms := self.alarms(band)) is None:
                rows.append((band, "", "", "the centre is not running"))
            rows += ((band, post, alarm.key, alarm.label) for post, alarm in alarms or ())
        return [Table("Alarm table", ("band", "post", "alarm", "meaning"), rows)]

    def diagrams(self) -> Iterator[Diagram | Plot]:
        return diagrams.for_bands(list(self.bands.values()), self._world)

    def _protects(self, harm: str, watch: Callable[[Supply], Stopwatch]) -> Verdict:
        longest, place = max(
            (watch(each).longest(self._world.scheduler.now), each.name) for each in self.supplies
        )
        detail = f"{longest / SECOND:.1f} s at the longest, at {place}" if longest else "it never did"
        return Verdict(f"no load {harm} for over {MAX_HARM_NS // SECOND} s", longest <= MAX_HARM_NS, detail)

    def _alarm_count(self) -> int | None:
        """Return None if the centre is not running, or has asked no post: its table then shows nothing."""
        tables = [self.alarms(band) for band in self.bands]
        if None in tables or not any(band.monitor.interrogated for band in self.bands.values()):
            return None
        return sum(len(table or ()) for table in tables)

    def _has_had_traffic(self) -> bool:
        return any(band.has_had_traffic for band in self.bands.values())

    def _worst_disturbance(self) -> tuple[int, str]:
        now = self._world.scheduler.now
        return max(
            (w.longest(now), place) for b in self.bands.values() for place, w in b.disturbances.items()
        )
