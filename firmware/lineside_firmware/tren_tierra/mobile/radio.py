"""The mobile's controller: calls, messages and the three modes (TT-40, TT-41)."""

from lineside_firmware.blocks import Debounce, Terminal
from lineside_firmware.runtime import Controller
from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.mobile import panel
from lineside_firmware.tren_tierra.mobile.settings import (
    SHUNTING_CHANNEL,
    MobileParams,
    MobilePorts,
    Mode,
    Order,
    Status,
)
from lineside_firmware.tren_tierra.mobile.tuner import Tuner
from lineside_firmware.tren_tierra.mobile.uplink import Uplink
from lineside_firmware.tren_tierra.service import ORDERS, Down, Receipt, Service, Up
from lineside_firmware.tren_tierra.telegram import GROUND_TO_TRAIN
from lineside_hal.ports import SECOND, Nanos, from_s

HOLD_NS = 1 * SECOND
"""An emergency or a general call outlasts its tone by this much, to ride out a fade or a telegram."""

_OWN_EMERGENCY = (Status.EMERGENCY_SENT, Status.EMERGENCY)
_OTHERS_ONLY = (Status.EMERGENCY_HEARD, Status.GENERAL_CALL)
_PRE_EMPTED_BY = {
    **dict.fromkeys(_OWN_EMERGENCY, "this train's emergency call"),
    Status.SHUNTING: "mode C",
    Status.EMERGENCY_HEARD: "an emergency call",
    Status.GENERAL_CALL: "a general call",
    Status.BUSY: "the channel is busy",
    Status.NO_COVERAGE: "no coverage",
}


class Mobile(Controller):
    """The Tren-Tierra radio in a train's cab."""

    ports: MobilePorts
    params: MobileParams

    def start(self, now: Nanos) -> None:
        ports, params, wake_at = self.ports, self.params, self.wake_at
        self._console = Terminal(ports.console, "utf-8") if ports.console else None
        self._tuner = Tuner(ports, params, wake_at)
        self._uplink = Uplink(ports.modem_out, from_s(params.busy_s), wake_at, self._tell)
        self._assembler = service.Assembler()
        self._alarm, self._general = (Debounce(wake_at, 0, HOLD_NS) for _ in range(2))
        self._too_long = {
            use: Debounce(wake_at, from_s(params.max_transmit_s)) for use in ("AL", "PIL", "talk")
        }
        # The train's own emergency comes back to it for a moment after it ends.
        self._echo = Debounce(wake_at, 0, HOLD_NS * 3 // 2)
        self._train: str | None = ""
        self._covered: bool | None = None
        self._failed = ""
        self._in_call = False
        self._orders: set[Down] = set()
        self._status = Status.OFF

    def step(self, now: Nanos) -> None:
        ports = self.ports
        self._watch_equipment(now)
        overruling = self._overruling(now)
        if overruling is not None:
            self._end_call(_PRE_EMPTED_BY[overruling])
            self._uplink.silence()
        elif ports.fct.value:
            self._end_call("the channel is free")
        # This goes first, so that a press cannot acknowledge an order that has not been on show.
        if ports.acknowledge_button.times and self._orders:
            self._orders.clear()
            self._send(Up.ACKNOWLEDGED)
        for frame in ports.modem_in.frames if overruling is not Status.SHUNTING else ():
            self._hear(frame.data, overruling is None, now)
        self._read_buttons(now)
        self._serve_console()
        why_not = _PRE_EMPTED_BY[overruling or Status.BUSY]
        self._uplink.step(overruling is None and (ports.fct.value or self._in_call), why_not, now)
        self._show(overruling or self._ordinary_status())
        self._drive(now)

    def _watch_equipment(self, now: Nanos) -> None:
        train, covered = panel.train_number(self.ports, self.params), self._tuner.step(now)
        if train != self._train:
            self._end_call("the train's number changed")
            if train is None:
                self._tell("no-number", "the switches give no train number: only emergency calls can be made")
        if covered != self._covered and (self._covered is not None or not covered):
            self._tell(*(("coverage", "coverage is back") if covered else ("no-coverage", "NO COVERAGE")))
        if (failed := " and ".join(panel.failed_inputs(self.ports))) and failed != self._failed:
            self._tell("input-failed", f"no reading from {failed}: emergency calls may be missed")
        self._train, self._covered, self._failed = train, covered, failed

    def _overruling(self, now: Nanos) -> Status | None:
        """What keeps the train's own calls and telegrams off the air."""
        ports = self.ports
        alarm, general = self._alarm(ports.alarm_in.value, now), self._general(ports.general_call.value, now)
        own = self._limited("AL", ports.emergency.value, now)
        echoing = self._echo(own, now)
        if own:
            return Status.EMERGENCY if alarm else Status.EMERGENCY_SENT
        if panel.mode(ports) is Mode.C:
            return Status.SHUNTING
        # FCT shows that either is over, with no need to wait.
        if alarm and not ports.fct.value:
            return Status.BUSY if echoing else Status.EMERGENCY_HEARD
        if general and not ports.fct.value:
            return Status.GENERAL_CALL
        return None if self._tuner.hears else Status.NO_COVERAGE

    def _hear(self, frame: bytes, may_answer: bool, now: Nanos) -> None:
        message = self._assembler(frame)
        if message is None or message.train != self._train:
            return
        if isinstance(message, Receipt):
            self._uplink.confirm(message)
        elif message.code == Down.IDLE:
            self._end_call("the centre hung up")
        elif message.code in tuple(Down):
            self._obey(Down(message.code), message.text, may_answer)
            if may_answer:
                self._uplink.answer(Receipt(message.train, message.code), now)

    def _obey(self, code: Down, text: str, may_answer: bool) -> None:
        if code is Down.SPEECH:
            if may_answer and not self._in_call:
                self._in_call = True
                self._uplink.withdraw(Up.SPEAK)
                self._tell("call", "in a call with the centre")
        elif code not in ORDERS:
            self._tell("message", f'text "{text}"' if text else GROUND_TO_TRAIN[code])
        elif code not in self._orders:
            self._orders.add(code)
            # The centre would take it for an acknowledgement of this order too.
            self._uplink.withdraw(Up.ACKNOWLEDGED)
            self._tell("order", f"ORDER: {GROUND_TO_TRAIN[code]}")

    def _read_buttons(self, now: Nanos) -> None:
        ports = self.ports
        if ports.call_button.times and not self._in_call:
            self._send(Up.SPEAK)
        expired = self._in_call and not self._limited("PIL", True, now)
        if self._in_call and self._train and (ports.end_button.times or expired):
            self._uplink.answer(Service(self._train, Up.IDLE), now)
            self._end_call("it lasted too long" if expired else "the driver hung up")
        if not self._in_call:
            self._limited("PIL", False, now)

    def _serve_console(self) -> None:
        for line in self._console.lines() if self._console else ():
            if line.lower() == "status":
                number, frequency = self._train or "with no number", self._tuner.channel + 1
                self._print(f"train {number}: {self._status}, on f{frequency}; order: {self._order()}")
            elif isinstance(request := panel.request(line), str):
                self._print(request)
            else:
                self._send(*request)

    def _send(self, code: Up, text: str = "") -> None:
        if not self._train:
            self._tell("refused", "REFUSED: the train has no number")
        elif not self._uplink.add(Service(self._train, code, text)):
            self._tell("refused", "REFUSED: too much is waiting to be sent")

    def _ordinary_status(self) -> Status:
        if self._in_call:
            return Status.CALL
        if self._uplink.keyed:
            return Status.SENDING
        if panel.mode(self.ports) is Mode.D:
            return Status.REPEATER
        return Status.FREE if self.ports.fct.value else Status.BUSY

    def _show(self, status: Status) -> None:
        ports, before, self._status = self.ports, self._status, status
        if status is not before and status in (*_OWN_EMERGENCY, *_OTHERS_ONLY):
            text = {
                Status.EMERGENCY_SENT: "EMERGENCY call sent, and not heard back",
                Status.EMERGENCY: "EMERGENCY call heard back from the centre",
                Status.EMERGENCY_HEARD: "EMERGENCY call from another train",
            }.get(status, "general call")
            self._tell("general-call" if status is Status.GENERAL_CALL else "emergency", text)
        ports.status.set(status)
        ports.order.set(self._order())
        ports.coverage_lamp.set(bool(self._covered) and status is not Status.SHUNTING and not self._failed)
        ports.free_lamp.set(status is Status.FREE)
        ports.stop_lamp.set(Down.STOP in self._orders)
        ports.buzzer.set(bool(self._orders) or status is Status.EMERGENCY_HEARD)

    def _drive(self, now: Nanos) -> None:
        ports, status = self.ports, self._status
        pressed = self._limited("talk", ports.press_to_talk.value, now)
        talking = pressed and status in (Status.SHUNTING, Status.REPEATER)
        emergency, pilot = status in _OWN_EMERGENCY, self._in_call or self._uplink.keyed
        ports.channel.set(SHUNTING_CHANNEL if status is Status.SHUNTING else self._tuner.channel)
        ports.alarm_out.set(emergency)
        ports.pilot.set(pilot)
        ports.microphone.set(emergency or talking or (self._in_call and not self._uplink.sounding))
        ports.carrier.set(on_air := emergency or pilot or talking)
        if on_air:
            ports.carrier_enable.renew()
        local = status is Status.SHUNTING or (status is Status.REPEATER and not ports.fct.value)
        listening = self._in_call or emergency or status in _OTHERS_ONLY or (local and not talking)
        # With no detector for AL, the driver's ear is all that is left.
        ports.speaker_mute.set(not listening and ports.alarm_in.valid)

    def _limited(self, use: str, wanted: bool, now: Nanos) -> bool:
        """A stuck button must not hold the channel for ever. Releasing it starts the time afresh."""
        timer = self._too_long[use]
        was_over = timer.value
        if timer(wanted, now) and not was_over:
            self._tell("timed-out", f"the transmitter is off after {self.params.max_transmit_s:g} s of {use}")
        return wanted and not timer.value

    def _order(self) -> Order:
        return next((Order[code.name] for code in ORDERS if code in self._orders), Order.NONE)

    def _end_call(self, why: str) -> None:
        if self._in_call:
            self._in_call = False
            self._tell("call-ended", f"the call has ended: {why}")

    def _tell(self, name: str, text: str) -> None:
        self.log(name, text)
        self._print(text)

    def _print(self, line: str) -> None:
        if self._console is not None:
            self._console.print([line])
