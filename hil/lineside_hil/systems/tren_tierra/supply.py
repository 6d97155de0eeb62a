"""A post's converter, battery and load relay, around its power unit."""

from collections.abc import Callable

from lineside_boards.board import Board
from lineside_hal.ports import SECOND
from lineside_hil.plants.battery import Battery
from lineside_hil.plants.stopwatch import Stopwatch
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.systems.tren_tierra.layout import PowerLayout
from lineside_hil.systems.tren_tierra.post import Post

FLOAT_V, FAST_V = 14.1, 16.0
LOAD_A = 4.0
# The rig keeps its own figures, so that a change to the firmware's cannot pass unseen.
HARMS_BATTERY_V, HARMS_LOAD_V = 10.4, 16.6


class Supply:
    """The faults `supply` and `battery` fix the converter's voltage and the battery's."""

    def __init__(self, world: World, post: Post, layout: PowerLayout, board: Board) -> None:
        self.name = name = f"{post.name}.power"
        self.battery = Battery(layout.battery_ah, layout.charge)
        self.drained, self.overdriven = Stopwatch(), Stopwatch()
        """How long the load was on at too low a voltage for the battery, and too high a one for itself."""
        self._world = world
        self._post = post
        self._board = world.add_board(name, board)
        self._reconnect: Callable[[], None] | None = None
        self._at = 0
        self._tick = world.scheduler.timer(self._update)
        self._record_charge = world.trace.probe(
            f"{post.name}.battery_charge", Shape.REAL, float(layout.charge)
        )
        self._record_load = world.trace.probe(f"{post.name}.load_on", Shape.BIT, True)
        for port in ("fast_charge", "cut_coil", "connect_coil"):
            self._board.watch(port, lambda _: self._soon())
        post.on_fault.append(self._soon)
        self._update()

    def _soon(self) -> None:
        self._tick.set(self._world.scheduler.now)

    def _update(self) -> None:
        now, post, battery = self._world.scheduler.now, self._post, self.battery
        battery.run((now - self._at) / SECOND)
        self._at = now
        self._move_relay()
        load_on, faults = self._reconnect is None, post.faults
        asked_v = FAST_V if self._board.outputs["fast_charge"] else FLOAT_V
        charger_v = faults.get("supply_v", asked_v) if post.conditions.mains else 0
        battery.connect(charger_v, LOAD_A * load_on)
        battery_v = round(float(faults.get("battery_v", battery.volts)), 2)
        converter_v = round(float(charger_v if battery.amps >= 0 and charger_v else battery_v), 2)

        readings = {
            "converter_v": converter_v,
            "battery_v": battery_v,
            "charge_a": round(float(battery.amps), 2),
        }
        for port, value in (
            readings | {"mains_ok": post.conditions.mains, "load_connected": load_on}
        ).items():
            self._board.set(port, value)
        post.feed(converter_v, battery_v)
        self.drained.update(load_on and battery_v < HARMS_BATTERY_V, now)
        self.overdriven.update(load_on and converter_v > HARMS_LOAD_V, now)
        self._record_charge(round(battery.charge, 3))
        self._record_load(load_on)
        self._tick.set(now + SECOND)

    def _move_relay(self) -> None:
        """Move the latching relay that cuts the load off, as the board orders."""
        cut, connect = (self._board.outputs[coil] for coil in ("cut_coil", "connect_coil"))
        if cut and not connect and self._reconnect is None:
            self._reconnect = self._post.switch_off()
        elif connect and not cut and self._reconnect is not None:
            self._reconnect()
            self._reconnect = None
