"""A base station's transceivers, and what each has on the air."""

from collections.abc import Callable, Sequence
from functools import partial

from lineside_hal.ports import MS
from lineside_hal.sim.terminals import Terminals
from lineside_hil.plants.stopwatch import Stopwatch
from lineside_hil.systems.gsmr.context import Context

START_NS, STOP_NS = 300 * MS, 50 * MS
SPARE = "spare"
FIRST_CHANNEL = 955
"""The spare sends on it when its `spare_channel` lines give 1 (GR-20)."""


class Transceivers:
    def __init__(
        self, context: Context, board: Terminals, carriers: Sequence[int], changed: Callable[[], None]
    ) -> None:
        self._context, self._board, self._changed = context, board, changed
        self._own = {f"trx{number}": channel for number, channel in enumerate(carriers, 1)}
        self.sending: dict[str, int | None] = {**self._own, SPARE: None}
        self.failed: list[str] = []
        self.doubled, self.missing = Stopwatch(), Stopwatch()
        """How long two were on one frequency, and how long a frequency had none."""
        self._timers = {
            name: context.world.scheduler.timer(partial(self._settle, name)) for name in self.sending
        }
        self._is_powered = True
        for port in ("spare_channel", *(f"{name}_mute" for name in self._own)):
            board.watch(port, lambda _: changed())

    @property
    def on_air(self) -> list[int]:
        return [channel for channel in self.sending.values() if channel is not None]

    def refresh(self, is_powered: bool) -> None:
        self._is_powered, now = is_powered, self._context.now
        for name, timer in self._timers.items():
            self._board.set(f"{name}_ok", works := is_powered and name not in self.failed)
            if not works:
                self.sending[name] = None
            if self._told(name) == self.sending[name]:
                timer.cancel()
            elif timer.due is None:
                timer.set(now + (START_NS if self.sending[name] is None else STOP_NS))
        self.doubled.update(len(set(self.on_air)) < len(self.on_air), now)
        self.missing.update(not set(self._own.values()) <= set(self.on_air), now)

    def _told(self, name: str) -> int | None:
        outputs = self._board.outputs
        if name in self.failed or not self._is_powered:
            return None
        if name == SPARE:
            return int(FIRST_CHANNEL - 1 + outputs["spare_channel"]) if outputs["spare_channel"] else None
        return None if outputs[f"{name}_mute"] else self._own[name]

    def _settle(self, name: str) -> None:
        """Let a transceiver follow its orders. It stops before it starts on another frequency."""
        self.sending[name] = self._told(name) if self.sending[name] is None else None
        self._changed()
