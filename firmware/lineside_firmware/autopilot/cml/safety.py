"""The CML-CMR block's own SD chain, and its self-test (PA-41 to PA-43)."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from lineside_firmware.autopilot.cml.causes import WORDING, Cause
from lineside_firmware.autopilot.cml.speed_watch import SpeedWatch
from lineside_firmware.autopilot.signals import Flag, Line, may_be
from lineside_firmware.autopilot.wheel import PhonicWheel, WheelIn, WheelParams
from lineside_firmware.blocks import KMH
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Phrase, Priority, alarm
from lineside_hal.ports import Bits, DigitalIn, Nanos, PulseIn, Safe, StateOut, WordIn, from_s

PROOF_FROM_KMH, PROOF_LIMIT_KMH, PROOF_TO_KMH = 3, 6, 18
"""The self-test runs from the first speed to the last, and the chain must trip against the one between."""


class Proof(StrEnum):
    """The result of the chain's last self-test."""

    UNTRIED = "untried"
    PASSED = "passed"
    FAILED = "failed"


@dataclass(frozen=True)
class CmlSafetyPorts:
    """The ports of `cml-safety`."""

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
    """The settings of `cml-safety`."""

    transmitter_m: float = Field(default=2, ge=0.5, le=2.5)
    """The distance from one of the transmitter's pulses to the next."""
    delay_s: float = Field(default=0.9, ge=0.5, le=1.2)
    """The chain trips when an overspeed has lasted this long, less the cut for its speed."""
    delay_cut_s_per_kmh: float = Field(default=0.01, ge=0, le=0.02)
    """How much is taken off `delay_s` for each km/h of speed."""


class CmlSafety(Controller):
    """Gives the permit in CML and CMR while the train keeps to its speed limit."""

    ports: CmlSafetyPorts
    params: CmlSafetyParams
    STATE_VERSION = 1

    _watch: Annotated[SpeedWatch, Kept("watch")]
    _valid: Annotated[bool, Kept("valid")]
    _overspeed_since: Annotated[Nanos | None, Kept("overspeed_since")]
    _proving: Annotated[bool, Kept("proving")]
    """The self-test of this start has not yet been judged."""
    _seen_valid: Annotated[bool, Kept("seen_valid")]
    """During this self-test, the chain has been valid at PROOF_FROM_KMH or more."""
    _proof: Annotated[Proof, Kept("proof")]

    @classmethod
    def alarm_delays(cls, params: CmlSafetyParams) -> AlarmDelays:
        return AlarmDelays()

    def start(self, now: Nanos) -> None:
        self._watch = SpeedWatch(PhonicWheel(self.params), self.params.transmitter_m, now)
        self._valid = self._proving = self._seen_valid = False
        self._overspeed_since = None
        self._proof = Proof.UNTRIED

    def step(self, now: Nanos) -> None:
        """In PA and CMC the chain does not control the brake, so it can be tested against a low limit."""
        ports, watch = self.ports, self._watch
        stands, piloted = ports.standstill.value, ports.pa.value or ports.cmc.value
        fault = watch.update(ports.transmitter.times, ports.wheel.times, not stands, now)
        if not (ports.transmitter.valid and ports.wheel.valid):
            fault = Cause.PULSES_LOST
        limit_kmh = PROOF_LIMIT_KMH if piloted else ports.limit_kmh.value or 0
        speed_kmh = max(watch.wheel.speed_mps, watch.transmitter_mps) / KMH
        cause = (
            fault or self._overspeed(speed_kmh, limit_kmh, now) or (None if limit_kmh else Cause.NO_ENERGY)
        )
        speed_unknown = ports.speed_unknown is not None and may_be(ports.speed_unknown)
        doors_open = ports.doors_open is not None and may_be(ports.doors_open)
        if speed_unknown and not (cause or piloted):
            cause = Cause.SPEED_UNKNOWN

        if cause and self._valid and not (piloted or stands):
            self._tripped(cause, speed_kmh, limit_kmh)
        if cause:
            self._valid = False
        elif stands and (piloted or (ports.depart.value and not doors_open)):
            self._valid = True
        elif stands and (doors_open or may_be(ports.brake_applied)):
            self._valid = False
        # Wheels that have locked and then turn again are no start from rest, and so no test of the chain.
        self._prove(piloted and not (stands and speed_unknown), stands, speed_kmh, fault)
        available = self._proof is not Proof.FAILED
        ports.permit.set(self._valid and available and not piloted)
        ports.available.set(available)
        ports.proof.set(self._proof)

    def _overspeed(self, speed_kmh: float, limit_kmh: int, now: Nanos) -> Cause | None:
        """Return OVERSPEED once the speed has been above the limit for the whole delay."""
        if not limit_kmh or speed_kmh <= limit_kmh:
            self._overspeed_since = None
            return None
        if self._overspeed_since is None:
            self._overspeed_since = now
        delay_s = self.params.delay_s - self.params.delay_cut_s_per_kmh * speed_kmh
        due = self._overspeed_since + from_s(delay_s)
        self.wake_at(due)
        return Cause.OVERSPEED if now >= due else None

    def _prove(self, piloted: bool, stands: bool, speed_kmh: float, fault: Cause | None) -> None:
        """Run the self-test: the chain must be valid at PROOF_FROM_KMH, and trip by PROOF_TO_KMH."""
        if stands or not piloted:
            self._proving, self._seen_valid = piloted, False
        elif self._proving:
            self._seen_valid |= self._valid and speed_kmh >= PROOF_FROM_KMH
            if fault or speed_kmh >= PROOF_TO_KMH:
                self._proving = False
                failure = fault
                if failure is None and self._valid:
                    failure = Cause.DID_NOT_TRIP
                elif failure is None and not self._seen_valid:
                    failure = Cause.NEVER_VALID
                if failure and self._proof is not Proof.FAILED:
                    self._proof_failed(failure)
                self._proof = Proof.FAILED if failure else Proof.PASSED

    @alarm(
        "cml-trip",
        code=0x200007,
        priority=Priority.HIGH,
        title=Phrase("The CML-CMR chain tripped", "Disparo de la cadena CML-CMR"),
    )
    def _tripped(self, cause: Cause, speed_kmh: float, limit_kmh: int) -> str:
        """In CML or CMR, the chain has withdrawn a moving train's permit.

        The train was too fast, the block had no energy, or the speed could not be measured.
        """
        return "the CML-CMR chain tripped: " + WORDING[cause].format(speed_kmh=speed_kmh, limit_kmh=limit_kmh)

    @alarm(
        "proof-failed",
        code=0x200008,
        priority=Priority.MEDIUM,
        title=Phrase("The CML-CMR chain failed its test", "La cadena CML-CMR no superó su prueba"),
    )
    def _proof_failed(self, cause: Cause) -> str:
        """The chain has failed the self-test that it makes at each start in PA or CMC.

        CML and CMR are unavailable until a later test passes.
        """
        return f"CML and CMR are unavailable, as their chain failed its test: {WORDING[cause]}"
