"""The front ends behind the pickups: analogue ones, and the software receiver."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from lineside_boards.reading import InputError
from lineside_hal.dsp.coils import RATES_HZ, CoilReceiver
from lineside_hal.dsp.levels import BLOCK_NS, Samples
from lineside_hal.dsp.listener import Listener
from lineside_hal.ports import Nanos
from lineside_hal.sim.board import SimBoard
from lineside_hal.sim.coils import Coils
from lineside_hal.sim.medium import Medium
from lineside_hal.sim.terminals import Terminals
from lineside_hal.sim.wiring import wire_audio
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.carpet import Carpet
from lineside_hil.systems.autopilot.equipment import Equipment
from lineside_hil.systems.autopilot.specification import TONE_DB, TONE_HZ

STEP_NS = BLOCK_NS
HISS_DB = -40

Tones = frozenset[str] | None
"""None with no carrier."""


class Move(NamedTuple):
    """One step of the train, which begins at `at`."""

    at: Nanos
    from_m: float
    to_m: float

    def passes(self, places_m: Sequence[float]) -> list[Nanos]:
        return self._times(places_m[bisect_right(places_m, self.from_m) : bisect_right(places_m, self.to_m)])

    def every(self, pitch_m: float) -> list[Nanos]:
        first, last = int(self.from_m / pitch_m), int(self.to_m / pitch_m)
        return self._times([count * pitch_m for count in range(first + 1, last + 1)])

    def _times(self, places_m: Iterable[float]) -> list[Nanos]:
        at, from_m, to_m = self
        return [at + 1 + int((place_m - from_m) / (to_m - from_m) * (STEP_NS - 2)) for place_m in places_m]


class Demodulator:
    """An analogue receiver's squelch and audio."""

    def __init__(self, medium: Medium, name: str, board: Terminals, squelch: Sequence[str]) -> None:
        carrier, audio = medium.node(f"{name}.carrier"), medium.node(f"{name}.audio")
        medium.link(carrier, audio, TONE_DB)
        medium.source(audio).background("noise", HISS_DB)
        self._source = medium.source(carrier)
        self._board = board
        self._squelch = squelch
        self._tones: Tones = frozenset()
        wire_audio(board, medium, dict.fromkeys(board.specs, audio))
        self.hear(None)

    def hear(self, tones: Tones) -> None:
        if tones != self._tones:
            self._tones = tones
            for port in self._squelch:
                self._board.set(port, tones is not None)
            for name, hz in TONE_HZ.items():
                self._source.key(hz, name in (tones or ()))


class AnalogueFrontEnd:
    """An ideal analogue receiver: each crossing gives both pulses, on time."""

    def __init__(self, medium: Medium, equipment: Equipment, carpet: Carpet) -> None:
        self._demodulator = Demodulator(medium, "pilot", equipment.safety, ("squelch", "strong_carrier"))
        self._equipment = equipment
        self._carpet = carpet

    def follow(self, move: Move, tones: Tones) -> None:
        """Give the pulses for a `move` of the pickup in use. `tones` is what that pickup finds."""
        self._demodulator.hear(tones)
        self._equipment.chronometry.set("beat_hz", 0.0 if tones is None else self._carpet.beat_hz)
        if tones is not None and (times := move.passes(self._carpet.crossings_m(move.from_m))):
            self._equipment.safety.pulses("crossing", times)
            self._equipment.chronometry.pulses("logic_pulse", times)


class SoftwareFrontEnd:
    """The coils' samples go through the same receiver as on a board, and so arrive a block late."""

    def __init__(self, world: World, equipment: Equipment, carpet: Carpet) -> None:
        safety = self._safety = equipment.safety
        self._chronometry = equipment.chronometry
        if not (isinstance(safety, SimBoard) and isinstance(self._chronometry, SimBoard)):
            raise InputError('receiver = "software" needs the boards safety and chronometry to be simulated')
        self._carpet = carpet
        self._coils = Coils(RATES_HZ[0], world.rng("coils"))
        self._receiver = CoilReceiver(RATES_HZ[0])
        self._listener = Listener(
            [(s.signal, partial(safety.set, s.name)) for s in safety.specs.values() if s.signal]
        )
        self._sampled: Samples = self._coils.block(0, 0, (), None)

    def follow(self, move: Move, tones: Tones) -> None:
        heard = self._receiver.feed(self._sampled, move.at)
        self._safety.set("squelch", heard.squelch)
        self._safety.set("strong_carrier", heard.strong)
        self._chronometry.set("beat_hz", float(round(heard.beat_hz)))
        for at in heard.safety_pulses:
            self._safety.put("crossing", at)
        for at in heard.logic_pulses:
            self._chronometry.put("logic_pulse", at)
        self._listener.feed(heard.audio, move.at)

        crossings_m = self._carpet.crossings_m(move.from_m)
        near = bisect_right(crossings_m, move.from_m) // 2 * 2
        self._sampled = self._coils.block(
            move.from_m,
            move.to_m,
            crossings_m[max(0, near - 4) : near + 8],
            None if tones is None else self._carpet.beat_hz,
            [(hz, TONE_DB) for name, hz in TONE_HZ.items() if name in (tones or ())],
        )
