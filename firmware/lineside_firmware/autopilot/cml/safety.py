"""The CML-CMR block's own SD chain, and its self-test (PA-41 to PA-43)."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from lineside_firmware.autopilot.cml.speed_watch import SpeedWatch
from lineside_firmware.autopilot.signals import Flag, Line, may_be
from lineside_firmware.autopilot.wheel import PhonicWheel, WheelIn, WheelParams
from lineside_firmware.blocks import KMH
from lineside_firmware.runtime import Controller
from lineside_hal.ports import Bits, DigitalIn, Nanos, PulseIn, Safe, StateOut, WordIn, from_s

PROOF_FROM_KMH, PROOF_LIMIT_KMH, PROOF_TO_KMH = 3, 6, 18


class Proof(StrEnum):
    UNTRIED = "untried"
    PASSED = "passed"
    FAILED = "failed"


@dataclass(frozen=True)
class CmlSafetyPorts:
    limit_kmh: Annotated[WordIn, Bits(6)]
    transmitter: PulseIn
    wheel: WheelIn
    standstill: DigitalIn
    speed_unknown: DigitalIn | None
    doors_open: DigitalIn | None
    brake_applied: DigitalIn
    depart: DigitalIn
    pa: DigitalIn
    cmc: DigitalIn
    permit: Flag
    available: Line
    proof: Annotated[StateOut[Proof], Safe(Proof.UNTRIED)]


class CmlSafetyParams(WheelParams):
    transmitter_m: float = Field(default=2, ge=0.5, le=2.5)
    """The distance from one of the transmitter's pulses to the next."""
    delay_s: float = Field(default=0.9, ge=0.5, le=1.2)
    delay_cut_s_per_kmh: float = Field(default=0.01, ge=0, le=0.02)
    """An overspeed trips after delay_s, less this for each km/h of speed."""


class CmlSafety(Controller):
    ports: CmlSafetyPorts
    params: CmlSafetyParams

    def start(self, now: Nanos) -> None:
        self._watch = SpeedWatch(PhonicWheel(self.params), self.params.transmitter_m, now)
        self._valid = self._proving = self._seen_valid = False
        self._over_since: Nanos | None = None
        self._proof = Proof.UNTRIED

    def step(self, now: Nanos) -> None:
        """In PA and CMC the chain has no say, and so is free to be tried against a low limit."""
        ports, watch = self.ports, self._watch
        stands, piloted = ports.standstill.value, ports.pa.value or ports.cmc.value
        fault = watch.update(ports.transmitter.times, ports.wheel.times, not stands, now)
        if not (ports.transmitter.valid and ports.wheel.valid):
            fault = "pulses may have been lost"
        limit_kmh = PROOF_LIMIT_KMH if piloted else ports.limit_kmh.value or 0
        speed_kmh = max(watch.wheel.speed_mps, watch.transmitter_mps) / KMH
        cause = (
            fault or self._overspeed(speed_kmh, limit_kmh, now) or (None if limit_kmh else "it has no energy")
        )
        unknown = ports.speed_unknown is not None and may_be(ports.speed_unknown)
        doors_open = ports.doors_open is not None and may_be(ports.doors_open)
        if unknown and not (cause or piloted):
            cause = "the wheels no longer give the train's speed"

        if cause and self._valid and not (piloted or stands):
            self.log("cml-trip", f"the CML-CMR chain tripped: {cause}")
        if cause:
            self._valid = False
        elif stands and (piloted or (ports.depart.value and not doors_open)):
            self._valid = True
        elif stands and (doors_open or may_be(ports.brake_applied)):
            self._valid = False
        # Wheels that have locked and then turn again are no start from rest, and so no test of the chain.
        self._prove(piloted and not (stands and unknown), stands, speed_kmh, fault)
        available = self._proof is not Proof.FAILED
        ports.permit.set(self._valid and available and not piloted)
        ports.available.set(available)
        ports.proof.set(self._proof)

    def _overspeed(self, speed_kmh: float, limit_kmh: int, now: Nanos) -> str | None:
        if not limit_kmh or speed_kmh <= limit_kmh:
            self._over_since = None
            return None
        if self._over_since is None:
            self._over_since = now
        due = self._over_since + from_s(self.params.delay_s - self.params.delay_cut_s_per_kmh * speed_kmh)
        self.wake_at(due)
        return f"{speed_kmh:.0f} km/h is above the limit of {limit_kmh}" if now >= due else None

    def _prove(self, piloted: bool, stands: bool, speed_kmh: float, fault: str | None) -> None:
        """The chain must be valid at the bottom of the window, and have tripped by its top."""
        if stands or not piloted:
            self._proving, self._seen_valid = piloted, False
        elif self._proving:
            self._seen_valid |= self._valid and speed_kmh >= PROOF_FROM_KMH
            if fault or speed_kmh >= PROOF_TO_KMH:
                self._proving = False
                why = fault or (
                    "it did not trip" if self._valid else None if self._seen_valid else "it was never valid"
                )
                if why and self._proof is not Proof.FAILED:
                    self.log(
                        "proof-failed", f"CML and CMR are unavailable, as their chain failed its test: {why}"
                    )
                self._proof = Proof.FAILED if why else Proof.PASSED
