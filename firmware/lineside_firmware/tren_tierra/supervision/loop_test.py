"""The measurements that a loop telegram starts (TT-22).

Traffic can cut either tone short at any moment, and detectors take a while to notice. So each
sample is taken in the middle of its tone, and counts only if all was still well some time later.
"""

from enum import StrEnum
from typing import Annotated

from lineside_firmware.blocks import WakeAt, Window
from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.signals import LOOP_TONE_NS
from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams
from lineside_hal.ports import MS, Nanos

SAMPLE_AFTER_NS = 220 * MS
CONFIRM_AFTER_NS = 380 * MS
FCT_BY_NS = 900 * MS
CONFIRM_INJECTION_AFTER_NS = 520 * MS

_ALARM_OF_PORT = {
    "transmit_pair_db": Alarm.TRANSMIT_PAIR,
    "receiver_db": Alarm.RECEIVER_LEVEL,
    "receiver_noise_db": Alarm.RECEIVER_NOISE,
    "receive_pair_db": Alarm.RECEIVE_PAIR,
    "branch_pair_db": Alarm.RECEIVE_PAIR,
}
_RADIO_PORTS = ("receiver_db", "receiver_noise_db")
_ONWARD_PORTS = {
    "through": ("receive_pair_db",),
    "branch": ("receive_pair_db", "branch_pair_db"),
    "last": (),
}
"""The receive pairs that come from further along the line, for each position of a post."""


class _Stage(StrEnum):
    """What a loop test is waiting to do. The stages follow in this order."""

    IDLE = "idle"
    # These are timed from the end of the loop telegram, which the centre's tone follows.
    SAMPLE_LOOP_TONE = "sample-loop-tone"
    CONFIRM_LOOP_TONE = "confirm-loop-tone"
    BEGIN_INJECTION = "begin-injection"
    # These are timed from the return of FCT, when the posts at the ends of the line inject their tone.
    SAMPLE_INJECTION = "sample-injection"
    END_INJECTION = "end-injection"
    CONFIRM_INJECTION = "confirm-injection"


_DUE_AFTER_NS = {
    _Stage.SAMPLE_LOOP_TONE: SAMPLE_AFTER_NS,
    _Stage.CONFIRM_LOOP_TONE: CONFIRM_AFTER_NS,
    _Stage.SAMPLE_INJECTION: SAMPLE_AFTER_NS,
    _Stage.END_INJECTION: LOOP_TONE_NS,
    _Stage.CONFIRM_INJECTION: CONFIRM_INJECTION_AFTER_NS,
}
_NEEDS_FCT = (_Stage.SAMPLE_INJECTION, _Stage.END_INJECTION, _Stage.CONFIRM_INJECTION)


class LoopTest(Part):
    """A post's part in a loop test, and the levels and alarms that its tests have found."""

    levels_db: Annotated[dict[str, float | None], Kept("levels_db")]
    """The latest measurements, by port."""
    alarms: Annotated[dict[Alarm, str], Kept("alarms")]
    """Each alarm that those measurements raise, with a port that caused it."""
    complete: Annotated[bool, Kept("complete")]
    """Whether every level has been measured since start-up."""
    rf_loop: Annotated[bool, Kept("rf_loop")]
    """Whether the transceiver must receive its own transmitter."""
    injecting: Annotated[bool, Kept("injecting")]
    """Whether the post must send the tone towards the centre."""
    _windows: Annotated[dict[str, Window], Kept("windows")]
    _tone_was_missing: Annotated[bool, Kept("tone_was_missing")]
    _stage: Annotated[_Stage, Kept("stage")]
    _timed_from: Annotated[Nanos, Kept("timed_from")]
    _samples_db: Annotated[dict[str, float | None], Kept("samples_db")]
    """The measurements that have not been confirmed yet, by port."""

    def __init__(self, ports: SupervisionPorts, params: SupervisionParams, wake_at: WakeAt) -> None:
        self._ports = ports
        self._wake_at = wake_at
        self._injects = params.position != "through"
        self._onward_ports = _ONWARD_PORTS[params.position]
        tolerance_db, margin_db = params.level_tolerance_db, params.level_hysteresis_db
        self._windows = {
            port: Window(-tolerance_db, tolerance_db, hysteresis=margin_db) for port in _ALARM_OF_PORT
        }
        self._windows["receiver_noise_db"] = Window(high=params.max_noise_db, hysteresis=margin_db)
        self.levels_db = {}
        self.alarms = {}
        self.complete = self._tone_was_missing = False
        self.stop()

    @property
    def running(self) -> bool:
        return self._stage is not _Stage.IDLE

    def begin(self, telegram_end: Nanos, with_radio: bool = True) -> None:
        """Begin a test. Without the radio, which a repeater is using, the radio's last levels stand."""
        self.stop()
        self.rf_loop = with_radio
        self._timed_from = telegram_end
        self._enter(_Stage.SAMPLE_LOOP_TONE)

    def stop(self) -> None:
        """End any test, and throw away the samples that it has not confirmed."""
        self._stage, self._timed_from, self._samples_db = _Stage.IDLE, 0, {}
        self.rf_loop = self.injecting = False

    def step(self, now: Nanos) -> None:
        """Go on by one stage at the most."""
        if self._stage is _Stage.IDLE:
            return
        if self._stage is _Stage.BEGIN_INJECTION:
            self._wait_for_fct(now)
            return
        due = self._timed_from + _DUE_AFTER_NS[self._stage]
        self._wake_at(due)
        if self._stage in _NEEDS_FCT and not self._ports.fct.value:
            self.stop()
        elif now >= due:
            self._finish_stage()

    def _finish_stage(self) -> None:
        match self._stage:
            case _Stage.SAMPLE_LOOP_TONE:
                self._sample("transmit_pair_db", *(_RADIO_PORTS if self.rf_loop else ()))
                self.rf_loop = False
                self._enter(_Stage.CONFIRM_LOOP_TONE)
            case _Stage.CONFIRM_LOOP_TONE:
                self._confirm_loop_tone()
            case _Stage.SAMPLE_INJECTION:
                self._sample(*self._onward_ports)
                self._enter(_Stage.END_INJECTION)
            case _Stage.END_INJECTION:
                self.injecting = False
                self._enter(_Stage.CONFIRM_INJECTION)
            case _Stage.CONFIRM_INJECTION:
                self._accept_samples()
                self.complete = "receiver_db" in self.levels_db
                self.stop()

    def _confirm_loop_tone(self) -> None:
        # One missing tone is a cycle that the centre aborted. Two in a row are a fault.
        is_missing = not self._ports.loop_tone.value
        was_aborted = is_missing and not self._tone_was_missing
        self._tone_was_missing = is_missing
        if was_aborted:
            self.stop()
        else:
            self._accept_samples()
            self._stage = _Stage.BEGIN_INJECTION

    def _wait_for_fct(self, now: Nanos) -> None:
        # FCT comes back only if the channel is still free, and every post hears it at the same moment.
        if self._ports.fct.value:
            self.injecting = self._injects
            self._timed_from = now
            self._enter(_Stage.SAMPLE_INJECTION)
        elif now >= self._timed_from + FCT_BY_NS:
            self.stop()
        else:
            self._wake_at(self._timed_from + FCT_BY_NS)

    def _enter(self, stage: _Stage) -> None:
        self._stage = stage
        self._wake_at(self._timed_from + _DUE_AFTER_NS[stage])

    def _sample(self, *ports: str) -> None:
        self._samples_db = {port: getattr(self._ports, port).value for port in ports}

    def _accept_samples(self) -> None:
        self.levels_db |= self._samples_db
        self.alarms = {
            _ALARM_OF_PORT[port]: port
            for port, level_db in self.levels_db.items()
            if self._windows[port](level_db)
        }
