"""The pilot's train with failing wheels, and how to take its protections out. The benchmark uses these."""

import math
from typing import NamedTuple

from lineside_boards.reading import validate
from lineside_firmware.autopilot.standstill.by_carpet import CarpetStandstill
from lineside_firmware.autopilot.standstill.by_time import TimedStandstill
from lineside_firmware.autopilot.standstill.by_wheel import WheelStandstill
from lineside_hil.rig import Rig
from lineside_hil.systems.autopilot.hazards import DANGER
from lineside_hil.systems.autopilot.planning.line import Line
from lineside_hil.systems.autopilot.planning.plan import plan_carpet

MODES = ("pa", "cmc", "cml", "cmr", "clt2")
FASTEST_KMH = {"pa": 80, "cmc": 70, "cml": 45, "cmr": 30, "clt2": 80}
"""What the train reaches in each mode on the straight line."""


def after_step(mocker, controller, meddle):
    step = controller.step
    mocker.patch.object(controller, "step", lambda self, now: (step(self, now), meddle(self)))


def the_standstill_line_is_believed(mocker):
    def believe(self):
        self.ports.stands.set(self.ports.standstill.value)
        for name in ("speed_unknown", "brake_wanted"):
            if hasattr(self.ports, name):
                getattr(self.ports, name).set(False)

    for proof in (CarpetStandstill, WheelStandstill, TimedStandstill):
        after_step(mocker, proof, believe)


def hazards(rig):
    """The invariants that the run has broken."""
    return [verdict.name for verdict in rig.invariants() if not verdict.passed]


def straight(mode, percent=0, **keys):
    """A train that is about to leave for a station 2 km away, on one gradient."""
    line = {
        "length_m": 4000,  # In CLT2, the driver here stops for nothing.
        "max_kmh": 85,
        "station": [{"name": "A", "at_m": 150, "dwell_s": 5}, {"name": "B", "at_m": 2400}],
        "gradient": [{"from_m": 0, "to_m": 4000, "percent": percent}],
    }
    rig = Rig("autopilot", **{"line": line, "mode": mode, "running": "normal"} | keys)
    if mode == "cmr":
        rig.inject("carrier-lost", "carpet")
    if mode == "clt2":
        rig.inject("speeding", "driver", speed_kmh=85, at_s=5)
    rig.run(4.9)
    return rig


def run_up_to(rig, speed_kmh):
    while rig.value("train.speed_kmh") < speed_kmh:
        assert rig.now_s < 150, f"the train never reached {speed_kmh} km/h"
        rig.run(rig.now_s + 0.1)
    return rig


def blind(rig, how, for_s):
    """From now, the wheels are `locked`, or both speed sensors are `dead`."""
    until_s = rig.now_s + for_s
    if how == "locked":
        rig.inject("locked-wheels", "train", until_s=until_s)
    else:
        rig.inject("dead-sensor", "wheel", until_s=until_s)
        rig.inject("dead-sensor", "transmitter", until_s=until_s)


class Failure(NamedTuple):
    """Of the wheels, with a driver who then does everything to get going or to open the doors."""

    mode: str
    how: str
    onset_kmh: float
    for_s: float
    percent: float = 0
    weather: str = "dry"
    passengers: int = 750
    weakest_brake: bool = False
    loses_carrier: bool = False
    """For a moment, which applies the emergency brake."""
    next_mode: str | None = None
    selects_after_s: float = 2
    doors_after_s: float | None = None

    @classmethod
    def drawn(cls, random):
        mode = random.choice(MODES)
        fastest_kmh = FASTEST_KMH[mode]
        return cls(
            mode=mode,
            how=random.choice(["locked", "dead"]),
            onset_kmh=random.choice([0, random.uniform(0, 4), random.uniform(0, fastest_kmh), fastest_kmh]),
            for_s=random.choice([random.uniform(0.02, 1), random.uniform(1, 20), 1000]),
            percent=random.choice([0, -4]),
            weather=random.choice(["dry", "wet"]),
            passengers=random.choice([0, 1500]),
            weakest_brake=random.random() < 0.5,
            loses_carrier=random.random() < 0.5,
            next_mode=random.choice([None, None, "cml", "clt2"]),
            selects_after_s=random.uniform(0, 8),
            doors_after_s=random.choice([None, 0, random.uniform(0, 8)]),
        )

    def run(self):
        """Run until a train that brakes as badly as it may has had time to stop."""
        rig = straight(self.mode, self.percent, weather=self.weather, passengers=self.passengers)
        onset_s = run_up_to(rig, self.onset_kmh).now_s
        blind(rig, self.how, self.for_s)
        if self.weakest_brake:
            rig.inject("weak-brake", "train", percent=0)
        if self.loses_carrier:
            rig.inject("carrier-lost", "carpet", until_s=onset_s + 0.5)
        rig.inject("misbehaves", "driver", habit="impatient")
        rig.act(
            "select-mode", "driver", mode=self.next_mode or self.mode, at_s=onset_s + self.selects_after_s
        )
        if self.doors_after_s is not None:
            rig.inject("misbehaves", "driver", habit="opens-doors", at_s=onset_s + self.doors_after_s)
        rig.run(onset_s + 20 + self.onset_kmh / 3)
        return rig


def tightest_line(percent=-4):
    """A line on one gradient, whose signal has the shortest overlap that the planner accepts."""
    line = {
        "length_m": 1500,
        "station": [{"name": "A", "at_m": 150, "dwell_s": 5}, {"name": "B", "at_m": 1300}],
        "signal": [{"name": "S1", "at_m": 650, "overlap_m": 200}],
        "gradient": [{"from_m": 0, "to_m": 1500, "percent": percent}],
    }
    (approach,) = plan_carpet(validate(Line, line)).approaches
    return line | {"signal": [line["signal"][0] | {"overlap_m": math.ceil(approach.needed_overlap_m)}]}


def runaway(mode, from_m, *faults, percent=-4, **keys):
    """An empty train runs towards a signal at stop, and pulls away at full traction from that place.

    Each fault is its type, its target and its keys, and begins with the runaway. The run ends at a stop.
    """
    keys = {"passengers": 0, "wheel_wear_percent": 0} | keys
    rig = Rig("autopilot", line=tightest_line(percent), mode=mode, **keys)
    rig.act("stop-signal", "S1")
    rig.inject("misbehaves", "driver", habit="ignores-signals")
    rig.run(5)
    while rig.value("train.position_m") < from_m and not rig.events("stop"):
        rig.run(rig.now_s + 0.1)
    rig.inject("stuck-traction", "train")
    for kind, target, fault_keys in faults:
        rig.inject(kind, target, **fault_keys)
    while not (rig.events("stop") or DANGER in hazards(rig)):
        rig.run(rig.now_s + 1)
    return rig
