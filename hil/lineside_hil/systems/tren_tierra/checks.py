"""Checks on a Tren-Tierra network."""

from collections.abc import Iterable

from pydantic import Field

from lineside_boards.reading import InputError, unknown
from lineside_firmware.runtime import Params
from lineside_firmware.tren_tierra.alarms import ALARMS, Alarm
from lineside_hal.ports import MS
from lineside_hil.scripting.checks import Check, Judge
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.world import World
from lineside_hil.systems.tren_tierra.call_checks import Voice
from lineside_hil.systems.tren_tierra.plant import Network


class ExpectedAlarm(Params):
    """One alarm that the centre's table must hold."""

    post: int
    """The post's number."""
    alarm: str
    """The alarm's name, such as `door`."""


def _listed(alarms: Iterable[tuple[int, Alarm]]) -> str:
    return ", ".join(f"post {post} {alarm.key}" for post, alarm in sorted(alarms))


class AlarmTable(Check):
    """The centre's alarm table holds exactly the expected alarms."""

    band: str | None = None
    """The band whose table is judged. This key is needed only if there are several bands."""
    expect: list[ExpectedAlarm]
    """The alarms. If the list is empty, the check fails until the centre has asked every post."""

    def prepare(self, world: World, plant: Network) -> Judge:
        if self.band is None and len(plant.bands) > 1:
            raise InputError(f"band is missing; give one of {', '.join(plant.bands)}")
        band = plant.band(self.band or next(iter(plant.bands)))
        for entry in self.expect:
            if entry.alarm not in ALARMS:
                raise unknown("alarm", entry.alarm, ALARMS)
            if not 1 <= entry.post <= band.total:
                raise InputError(f"found post {entry.post}; allowed: from 1 up to {band.total}")
        expected = {(entry.post, ALARMS[entry.alarm]) for entry in self.expect}

        def judge() -> Verdict:
            name, shown = f"the alarm table of {band.name} is as expected", plant.alarms(band.name)
            if shown is None:
                return self.verdict(name, False, "the centre is not running")
            differences = (("missing", expected.difference(shown)), ("unexpected", set(shown) - expected))
            wrong = "; ".join(f"{what}: {_listed(alarms)}" for what, alarms in differences if alarms)
            detail = wrong or _listed(shown) or "no alarms"
            if unasked := set(range(1, band.total + 1)) - band.monitor.interrogated:
                if not (expected or shown):
                    detail = f"nothing to judge: the centre has not yet asked post {min(unasked)}"
                    return self.no_evidence(name, detail)
                detail += " (the first scan is not complete)"
            return self.verdict(name, not wrong, detail)

        return judge


class Handover(Check):
    """A train's call reaches the centre through certain posts in turn, with no long break."""

    train: str
    """The train's name."""
    via: list[int] = Field(min_length=1)
    """The posts, in the order in which the call first passes through them. It must end on the last one.
    Fading can pass a call back and forth, so only each post's first turn is compared."""
    max_break_ms: float = Field(default=100, ge=0)
    """The longest break that is allowed."""

    def prepare(self, world: World, plant: Network) -> Judge:
        _, train = plant.train(self.train)

        def judge() -> Verdict:
            order = list(dict.fromkeys(train.heard_via))
            break_ms = train.silence.longest(world.scheduler.now) / MS
            passed = (
                order == self.via and train.heard_via[-1] == self.via[-1] and break_ms <= self.max_break_ms
            )
            posts = ", ".join(map(str, train.heard_via))
            detail = (
                f"heard through {posts}; the longest break was {break_ms:.0f} ms" if posts else "never heard"
            )
            return self.verdict(f"{self.train} passes through posts {self.via}", passed, detail)

        return judge


CHECKS: dict[str, type[Check]] = {"alarm-table": AlarmTable, "handover": Handover, "voice": Voice}
