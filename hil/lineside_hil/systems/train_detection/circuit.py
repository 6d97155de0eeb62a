"""The whole line as one circuit, solved at every frequency for each block of samples.

Its nodes are the two ends of each section, from west to east. So its equations are tridiagonal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lineside_hal.ports import SAMPLE_RATE
from lineside_hil.plants.rails import Break, Chain, Rails, Spectrum
from lineside_hil.systems.train_detection.hardware import BLOCK, Volts

RUST_BREAKS_V = 50
"""A wheel makes contact through rust only while its section gets pulses this high."""

_SIZE = 512
_LEAD = 32
"""Samples of delay, which keep a block's edges out of the transform's wrap-around."""
HZ = np.fft.rfftfreq(_SIZE, 1 / SAMPLE_RATE).astype(np.float64)


@dataclass
class Track:
    """One section. Faults add to its lists."""

    name: str
    start_m: float
    length_m: float
    ballast_ohm_km: list[float]
    """The last holds."""
    shunts: list[tuple[float, float]] = field(default_factory=list)
    breaks: list[Break] = field(default_factory=list)
    vehicles_above: list[bool] = field(default_factory=list)
    """Those that stand over it, whether or not they have an axle in it."""
    length_factors: list[float] = field(default_factory=list)
    """They change the length that the signal travels. Trains still run `length_m`."""
    impedance_factors: list[float] = field(default_factory=list)
    open_capacitors: list[bool] = field(default_factory=list)
    rust: list[bool] = field(default_factory=list)


class Loop(NamedTuple):
    """A train's coils, just ahead of its first axle."""

    track: int
    at_m: float


class _TwoPort:
    """A section's admittances, worked out again only when something in it has changed."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self._constants: tuple[float, float, bool, float] | None = None
        self._things: tuple[Sequence[tuple[float, float]], Sequence[Break]] = ((), ())

    def update(self, axles: Sequence[tuple[float, float]]) -> None:
        track = self._track
        self._stretch = stretch = math.prod(track.length_factors)
        things = (
            [(at_m * stretch, ohm) for at_m, ohm in (*axles, *track.shunts)],
            [each._replace(at_m=each.at_m * stretch) for each in track.breaks],
        )
        constants = (
            track.length_m * stretch,
            track.ballast_ohm_km[-1],
            not track.open_capacitors,
            math.prod(track.impedance_factors),
        )
        if constants != self._constants:
            self._constants = constants
            self._rails = Rails(HZ, *constants)
        elif things == self._things:
            return
        self._things = things
        a, b, _, d = self._rails.chain(*things)
        self.across = -1 / b
        self.west, self.east = d / b, a / b

    def coupling(self, at_m: float) -> tuple[Spectrum, Spectrum]:
        """Return the current at a place, for a volt at each end. By reciprocity it also works in reverse."""
        part: Chain = self._rails.chain(*self._things, to_m=at_m * self._stretch)
        return part.a * self.west - part.c, part.a * self.across


class Circuit:
    def __init__(self, tracks: Sequence[Track], trains: int) -> None:
        self._tracks = tracks
        self._ports = [_TwoPort(track) for track in tracks]
        self._held = np.zeros((2 * len(tracks) + trains, _SIZE))
        self._since_pulse = [0] * len(tracks)

    def solve(
        self,
        emfs: Volts,
        heads_siemens: Sequence[float],
        joints_ohm: Sequence[float],
        axles: Sequence[Sequence[tuple[float, float]]],
        loops: Sequence[Loop | None],
    ) -> Volts:
        """Solve the line's circuit for one block of samples.

        `emfs` has a row for each node, and then for each train. So has the result: volts, then amperes.
        """
        nodes = len(heads_siemens)
        self._held = np.hstack((self._held[:, BLOCK:], emfs))
        self._place_axles(axles, emfs, joints_ohm)
        sources = np.fft.rfft(self._held)
        heads = np.array(heads_siemens)[:, None]
        currents = sources[:nodes] * heads
        couplings = [
            (nodes + number, 2 * loop.track + end, coupling)
            for number, loop in enumerate(loops)
            if loop is not None
            for end, coupling in enumerate(self._ports[loop.track].coupling(loop.at_m))
        ]
        for train, node, coupling in couplings:
            currents[node] += coupling * sources[train]
        result = np.zeros_like(sources)
        result[:nodes] = self._voltages(currents, heads, joints_ohm)
        for train, node, coupling in couplings:
            result[train] += coupling * result[node]
        return np.fft.irfft(result)[:, -BLOCK - _LEAD : -_LEAD]

    def _place_axles(
        self, axles: Sequence[Sequence[tuple[float, float]]], emfs: Volts, joints_ohm: Sequence[float]
    ) -> None:
        for index, (track, port) in enumerate(zip(self._tracks, self._ports, strict=True)):
            if track.rust:
                # A bridged joint lets a neighbour's pulses in.
                first = index - (index > 0 and joints_ohm[index - 1] < 1)
                last = index + (index < len(joints_ohm) and joints_ohm[index] < 1)
                is_pulsed = np.abs(emfs[2 * first : 2 * last + 2]).max() >= RUST_BREAKS_V
                self._since_pulse[index] = 0 if is_pulsed else self._since_pulse[index] + 1
            port.update(() if track.rust and self._since_pulse[index] > 3 else axles[index])

    def _voltages(self, currents: Spectrum, heads: Volts, joints_ohm: Sequence[float]) -> Spectrum:
        """Solve for the voltage at each node, by the Thomas algorithm."""
        own = np.array([end for port in self._ports for end in (port.west, port.east)]) + heads
        links: list[Spectrum | float] = []
        for index, port in enumerate(self._ports):
            links.append(port.across)
            if index < len(joints_ohm):
                links.append(-1 / joints_ohm[index])
                own[2 * index + 1 : 2 * index + 3] += 1 / joints_ohm[index]
        for node, link in enumerate(links):
            factor = link / own[node]
            own[node + 1] -= factor * link
            currents[node + 1] -= factor * currents[node]
        currents[-1] /= own[-1]
        for node in reversed(range(len(links))):
            currents[node] = (currents[node] - links[node] * currents[node + 1]) / own[node]
        return currents
