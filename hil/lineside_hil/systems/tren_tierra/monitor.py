"""An oscilloscope on the centre's transmit pair. It times each supervision cycle (TT-30, TT-31)."""

from collections.abc import Callable
from typing import NamedTuple

from lineside_hal.ports import Nanos
from lineside_hal.sim.terminals import Terminals
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.systems.tren_tierra.standard import TELEGRAM_FSK, Operation, read_supervision

SILENCE, FCT, TELEGRAM, LOOP_TONE, LIS = SOUNDS = ("silence", "FCT", "telegram", "loop tone", "LIS")


class Cycle(NamedTuple):
    at: Nanos
    fct_before_ns: Nanos
    gap_ns: Nanos


class PairMonitor:
    def __init__(self, world: World, centre: Terminals, band: str, changed: Callable[[], None]) -> None:
        self.cycles: list[Cycle] = []
        self.interrogated: set[int] = set()
        """The posts that the centre has asked for their alarms."""
        self.sound = SILENCE
        self._is_supervision = False
        self._scheduler = world.scheduler
        self._centre = centre
        self._band = band
        self._changed = changed
        self._fct_from = self._fct_to = 0
        self._frame_end = world.scheduler.timer(self._update)
        self._record = world.trace.probe(f"{band}.transmit_pair", Shape.TEXT, SILENCE, SOUNDS)
        centre.watch(f"{band}_fct", self._fct)
        centre.watch(f"{band}_loop_tone", lambda _: self._update())
        centre.watch(f"{band}_modem_out", self._frame)
        if centre.shows(f"{band}_general_call"):
            centre.watch(f"{band}_general_call", lambda _: self._update())

    @property
    def supervising(self) -> bool:
        return self.sound == LOOP_TONE or (self.sound == TELEGRAM and self._is_supervision)

    def _fct(self, on: bool) -> None:
        if on:
            self._fct_from = self._scheduler.now
        else:
            self._fct_to = self._scheduler.now
        self._update()

    def _frame(self, frame: bytes | None) -> None:
        now = self._scheduler.now
        if frame is None:
            self._frame_end.cancel()
        else:
            self._frame_end.set((self._frame_end.due or now) + TELEGRAM_FSK.frame_ns)
            telegram = read_supervision(frame)
            self._is_supervision = telegram is not None
            if telegram is not None and telegram.operation is not Operation.TEST_ACKNOWLEDGEMENT:
                if telegram.operation is Operation.INTERROGATE:
                    self.interrogated.add(telegram.post)
                under_fct = self._centre.outputs[f"{self._band}_fct"]
                gap_ns = 0 if under_fct else now - self._fct_to
                self.cycles.append(Cycle(now, self._fct_to - self._fct_from, gap_ns))
                self._fct_from = self._fct_to = now
        self._update()

    def _update(self) -> None:
        outputs = self._centre.outputs
        if self._frame_end.due is not None:
            self.sound = TELEGRAM
        elif outputs[f"{self._band}_loop_tone"]:
            self.sound = LOOP_TONE
        elif outputs.get(f"{self._band}_general_call"):
            self.sound = LIS
        else:
            self.sound = FCT if outputs[f"{self._band}_fct"] else SILENCE
        self._record(self.sound)
        self._changed()
