"""Controllers that a test declares for itself, installed as another package's would be."""

import sys
from dataclasses import dataclass
from typing import Annotated

from lineside_boards import catalogue
from lineside_boards.board_file import parse_board
from lineside_firmware.blocks import CommandHandler
from lineside_firmware.runtime import Controller, Params, RefusedError, WholeNumber, command
from lineside_hal.ports import Commands


@dataclass(frozen=True)
class PumpPorts:
    commands: Commands


class Pump(Controller):
    """It declares nothing, and answers nothing."""

    ports: PumpPorts
    params: Params

    def step(self, now):
        pass


class ObedientPump(Pump):
    _handler: CommandHandler

    def start(self, now):
        self._handler, self.speed = CommandHandler(self.ports.commands, self.log), None

    def step(self, now):
        self._handler.serve(now, self)

    @command("run", button="Run")
    def _run(self, speed: Annotated[int, WholeNumber(1, 9)] = 5) -> str:
        if self.speed is not None:
            raise RefusedError("it already runs")
        self.speed = speed
        return f"it runs at {speed}"


def pump_with(**members):
    return type("Pump", (Pump,), members)


def fit_controllers(monkeypatch, *controllers):
    """Install them as the types `pump0`, `pump1` and so on, and return the file of a board that has them."""
    text = "format = 1\n"
    for number, controller in enumerate(controllers):
        monkeypatch.setattr(sys.modules[__name__], f"PUMP{number}", controller, raising=False)
        monkeypatch.setitem(catalogue.controllers(), f"pump{number}", f"{__name__}:PUMP{number}")
        text += f'[controllers.p{number}]\ntype = "pump{number}"\nnames = {{ commands = "c{number}" }}\n'
    return text


def board_of(monkeypatch, *controllers):
    return parse_board(fit_controllers(monkeypatch, *controllers), "pumps")
