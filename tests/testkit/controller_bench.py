"""One controller on the real runtime, with the test in place of its wiring."""

from lineside_boards import catalogue
from lineside_boards.board import Board
from lineside_boards.declared import Configured, params_model
from lineside_firmware.tren_tierra import messages
from lineside_hal.ports import MS, SECOND, from_ms
from lineside_hal.spec import LEVEL_INPUTS
from lineside_hil.simulation import inputs
from lineside_hil.simulation.world import World

HEADER = "t_ms,signal,value\n"


class Bench:
    """One controller with every port fitted, on the real runtime. Times are in milliseconds."""

    def __init__(self, kind, settings=None, period_ms=1000, **levels):
        controller = catalogue.controller(kind)
        configured = Configured(controller, params_model(controller)(**settings or {}))
        fitted = {spec.name for spec in configured.specs()}
        self.world = World()
        self.board = self.world.simulate(
            "b", Board("b", "", period_ms * MS, 80 * MS, 3 * SECOND, {"c": configured}, fitted)
        )
        zeros = {name: 0 for name, spec in self.board.specs.items() if spec.kind in LEVEL_INPUTS}
        self.set(**zeros | levels)

    @property
    def now(self):
        return self.world.scheduler.now / MS

    def set(self, **values):
        for name, value in values.items():
            spec = self.board.specs[name]
            inputs.give(self.board, spec, inputs.checked(spec, value), self.world.scheduler.now)
        return self

    def at(self, ms, **values):
        """Run up to that time, apply the values, and let the controller see them."""
        self.world.scheduler.run_until(from_ms(ms))
        self.set(**values)
        self.world.scheduler.run_until(from_ms(ms))
        assert "exception" not in [event.name for event in self.world.trace.events], self.world.trace.events
        return self

    def hear(self, ms, message, port="modem_in"):
        return self.at(ms, **{port: messages.to_frame(message).hex()})

    def __getitem__(self, output):
        return self.board.outputs[output]

    def history(self, port):
        return [(at / MS, value) for at, value in self.world.trace.signals[f"b.{port}"].changes]

    def logged(self, name):
        return [event.text for event in self.world.trace.events if event.name == name]

    def sent(self, port="modem_out"):
        return [(at, messages.from_frame(bytes.fromhex(f))) for at, f in self.history(port) if f != "cancel"]

    def type(self, port, line):
        before = len(self.history(port))
        self.at(self.now + 1, **{port: line})
        return "".join(text for _, text in self.history(port)[before:]).splitlines()
