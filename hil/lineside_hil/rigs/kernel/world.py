"""The bench rig inside the virtual machine, with its boards as processes and the wiring made for them."""

import tempfile
from collections.abc import Collection
from pathlib import Path

from lineside_boards.board import Board
from lineside_boards.board_file import dump_board
from lineside_boards.options.linux import LinuxOptions
from lineside_hal.linux.gpio import Lines
from lineside_hil.rigs.bench.wiring_file import BoardWiring, Wiring, run_command
from lineside_hil.rigs.bench.world import BenchWorld
from lineside_hil.rigs.kernel.devices import Devices
from lineside_hil.rigs.kernel.refit import Refit

PRIORITY = 46
"""Above the boards', since physics does not wait for a controller."""


class KernelWorld(BenchWorld):
    """A bench world whose wiring is made of virtual devices."""

    def __init__(self, seed: int, folder: Path, only: Collection[str] | None = None) -> None:
        super().__init__(seed, folder, Wiring("the kernel rig", linux=LinuxOptions(priority=PRIORITY)))
        self._made = self._held.enter_context(Devices())
        self._files = Path(self._held.enter_context(tempfile.TemporaryDirectory()))
        self._only = only
        self._chips: dict[str | None, Lines] = {}
        self._lines = self._chips.__getitem__

    def _asked_for(self) -> Collection[str] | None:
        return self._only

    def _wiring_of(self, name: str, board: Board) -> BoardWiring | None:
        if self._only is not None and name not in self._only:
            return None
        refit = Refit(name, board, self._made)
        self._wiring.devices.update(refit.rig_devices)
        self._chips.update(refit.chips.items())
        self._each_tick += refit.each_tick
        file = self._files / f"{name}.toml"
        file.write_text(dump_board(refit.board), encoding="utf-8")
        return BoardWiring(
            refit.rig_wires,
            run_command(file),
            is_local=True,
            sensors=refit.sensors,
            meters=refit.meters,
            is_virtual=True,
        )
