"""The measurements that a loop telegram starts (TT-22).

Traffic can cut either tone short at any moment, and detectors take a while to notice. So each
sample is taken in the middle of its tone, and counts only if all was still well some time later.
"""

from collections.abc import Generator
from typing import TypeAlias

from lineside_firmware.blocks import WakeAt, Window
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.signals import LOOP_TONE_NS
from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams
from lineside_hal.ports import MS, AnalogIn, Nanos

SAMPLE_AFTER_NS = 220 * MS
CONFIRM_AFTER_NS = 380 * MS
FCT_BY_NS = 900 * MS
CONFIRM_INJECTION_AFTER_NS = 520 * MS

_ALARMS = {
    "transmit_pair_db": Alarm.TRANSMIT_PAIR,
    "receiver_db": Alarm.RECEIVER_LEVEL,
    "receiver_noise_db": Alarm.RECEIVER_NOISE,
    "receive_pair_db": Alarm.RECEIVE_PAIR,
    "branch_pair_db": Alarm.RECEIVE_PAIR,
}

# A procedure that is resumed once a cycle, with the time.
_Procedure: TypeAlias = Generator[None, Nanos, None]


class LoopTest:
    def __init__(self, ports: SupervisionPorts, params: SupervisionParams, wake_at: WakeAt) -> None:
        self.levels_db: dict[str, float | None] = {}
        """The latest measurements, by port."""
        self.alarms: dict[Alarm, str] = {}
        self.complete = False
        """Whether every level has been measured since start-up."""
        self.rf_loop = self.injecting = False
        self._ports = ports
        self._wake_at = wake_at
        self._injects = params.position != "through"
        self._onward = {
            "through": ["receive_pair_db"],
            "branch": ["receive_pair_db", "branch_pair_db"],
            "last": [],
        }[params.position]
        tolerance_db, margin_db = params.level_tolerance_db, params.level_hysteresis_db
        self._windows = {name: Window(-tolerance_db, tolerance_db, hysteresis=margin_db) for name in _ALARMS}
        self._windows["receiver_noise_db"] = Window(high=params.max_noise_db, hysteresis=margin_db)
        self._procedure: _Procedure | None = None
        self._tone_was_missing = False

    @property
    def running(self) -> bool:
        return self._procedure is not None

    def begin(self, telegram_end: Nanos, with_radio: bool = True) -> None:
        """A repeater's transceiver is in use, and does not carry the tone. Its last levels then stand."""
        self.abort()
        self._procedure = self._run(telegram_end, with_radio)
        next(self._procedure)

    def abort(self) -> None:
        self._procedure = None
        self.rf_loop = self.injecting = False

    def step(self, now: Nanos) -> None:
        if self._procedure is not None:
            try:
                self._procedure.send(now)
            except StopIteration:
                self.abort()

    def _run(self, telegram_end: Nanos, with_radio: bool) -> _Procedure:
        self.rf_loop = with_radio
        yield from self._until(telegram_end + SAMPLE_AFTER_NS)
        samples = self._sample("transmit_pair_db", *("receiver_db", "receiver_noise_db") * with_radio)
        self.rf_loop = False
        yield from self._until(telegram_end + CONFIRM_AFTER_NS)
        # One missing tone is a cycle that the centre aborted. Two running are a fault.
        missing = not self._ports.loop_tone.value
        aborted, self._tone_was_missing = missing and not self._tone_was_missing, missing
        if aborted:
            return
        self._accept(samples)

        # FCT comes back only if the channel is still free, and every post hears it at once.
        now = yield
        while not self._ports.fct.value:
            if now >= telegram_end + FCT_BY_NS:
                return
            self._wake_at(telegram_end + FCT_BY_NS)
            now = yield
        self.injecting = self._injects
        yield from self._until(now + SAMPLE_AFTER_NS, while_fct=True)
        samples = self._sample(*self._onward)
        yield from self._until(now + LOOP_TONE_NS, while_fct=True)
        self.injecting = False
        yield from self._until(now + CONFIRM_INJECTION_AFTER_NS, while_fct=True)
        self._accept(samples)
        self.complete = "receiver_db" in self.levels_db

    def _until(self, due: Nanos, *, while_fct: bool = False) -> _Procedure:
        self._wake_at(due)
        while True:
            now = yield
            if while_fct and not self._ports.fct.value:
                self.abort()
            elif now >= due:
                return
            self._wake_at(due)

    def _sample(self, *names: str) -> dict[str, float | None]:
        ports: dict[str, AnalogIn] = {name: getattr(self._ports, name) for name in names}
        return {name: port.value for name, port in ports.items()}

    def _accept(self, samples: dict[str, float | None]) -> None:
        self.levels_db |= samples
        self.alarms = {_ALARMS[name]: name for name, db in self.levels_db.items() if self._windows[name](db)}
