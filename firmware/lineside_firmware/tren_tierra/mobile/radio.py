"""The mobile's controller: calls, messages and the three modes (TT-40, TT-41)."""

from collections.abc import Iterator
from typing import Annotated

from lineside_firmware.blocks import Debounce, Terminal
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, OneOf, RefusedError, Text, command
from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.mobile import panel
from lineside_firmware.tren_tierra.mobile.events import MobileEvents, Transmission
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
from lineside_firmware.tren_tierra.service import ORDERS, FromTrain, Receipt, ServiceMessage, ToTrain
from lineside_firmware.tren_tierra.terminal_commands import serve_terminal
from lineside_hal.ports import MS, SECOND, Nanos, from_s

HOLD_NS = 1 * SECOND
"""An emergency or a general call outlasts its tone by this much, to ride out a fade or a telegram."""
ECHO_NS = HOLD_NS + 500 * MS
"""The train's own emergency call may still be heard for this long after it has ended."""

_OWN_EMERGENCY = (Status.EMERGENCY_SENT, Status.EMERGENCY)
_ONLY_LISTENING = (Status.EMERGENCY_HEARD, Status.GENERAL_CALL)
_REASONS = {
    **dict.fromkeys(_OWN_EMERGENCY, "this train's emergency call"),
    Status.SHUNTING: "mode C",
    Status.EMERGENCY_HEARD: "an emergency call",
    Status.GENERAL_CALL: "a general call",
    Status.BUSY: "the channel is busy",
    Status.NO_COVERAGE: "no coverage",
}
"""What the driver is told when a status ends a call, or keeps a message off the air."""
_SENDABLE = {
    service.typed_name(code): code
    for code in (FromTrain.SPEAK, FromTrain.STAFF, FromTrain.TELEPHONE, FromTrain.ADVICE, FromTrain.TEST)
}


class Mobile(Controller):
    """The Tren-Tierra radio in a train's cab."""

    STATE_VERSION = 1

    ports: MobilePorts
    params: MobileParams

    _events: MobileEvents
    _console: Annotated[Terminal | None, Kept("console")]
    _tuner: Annotated[Tuner, Kept("tuner")]
    _uplink: Annotated[Uplink, Kept("uplink")]
    _assembler: Annotated[service.Assembler, Kept("assembler")]
    _emergency_heard: Annotated[Debounce, Kept("emergency_heard")]
    _general_call_heard: Annotated[Debounce, Kept("general_call_heard")]
    _own_emergency_echo: Annotated[Debounce, Kept("own_emergency_echo")]
    _time_limits: Annotated[dict[Transmission, Debounce], Kept("time_limits")]
    _train: Annotated[str | None, Kept("train")]
    _lacks_number: Annotated[bool, Kept("lacks_number")]
    """Whether the switches have been read, and gave no number."""
    _has_coverage: Annotated[bool | None, Kept("has_coverage")]
    """It is None until the first cycle."""
    _failed_inputs: Annotated[list[str], Kept("failed_inputs")]
    _in_call: Annotated[bool, Kept("in_call")]
    _orders: Annotated[set[ToTrain], Kept("orders")]
    """The orders that the driver has not acknowledged."""
    _status: Annotated[Status, Kept("status")]

    @classmethod
    def alarm_delays(cls, params: MobileParams) -> AlarmDelays:
        return AlarmDelays()

    def standing_faults(self) -> Iterator[str]:
        if self._lacks_number:
            yield "the switches give no train number"

    def start(self, now: Nanos) -> None:
        ports, params, wake_at = self.ports, self.params, self.wake_at
        self._console = Terminal(ports.console, "utf-8") if ports.console else None
        self._events = MobileEvents(self.log, self._console)
        self._tuner = Tuner(ports, params, wake_at)
        self._uplink = Uplink(ports.modem_out, from_s(params.busy_s), wake_at, self._events)
        self._assembler = service.Assembler()
        self._emergency_heard = Debounce(wake_at, on_ns=0, off_ns=HOLD_NS)
        self._general_call_heard = Debounce(wake_at, on_ns=0, off_ns=HOLD_NS)
        self._own_emergency_echo = Debounce(wake_at, on_ns=0, off_ns=ECHO_NS)
        self._time_limits = {each: Debounce(wake_at, from_s(params.max_transmit_s)) for each in Transmission}
        self._train = self._has_coverage = None
        self._lacks_number = self._in_call = False
        self._failed_inputs = []
        self._orders = set()
        self._status = Status.OFF

    def step(self, now: Nanos) -> None:
        ports = self.ports
        self._watch_equipment(now)
        overruling = self._overruling_status(now)
        if overruling is not None:
            self._end_call(_REASONS[overruling])
            self._uplink.silence()
        elif ports.fct.value:
            self._end_call("the channel is free")
        # This goes first, so that a press cannot acknowledge an order that has not been on show.
        if ports.acknowledge_button.times and self._orders:
            self._orders.clear()
            self._send(FromTrain.ACKNOWLEDGED)
        for frame in ports.modem_in.frames if overruling is not Status.SHUNTING else ():
            self._hear(frame.data, may_answer=overruling is None, now=now)
        self._read_buttons(now)
        if self._console is not None:
            serve_terminal(self._console, now, self)
        may_send = overruling is None and (ports.fct.value or self._in_call)
        self._uplink.step(None if may_send else _REASONS[overruling or Status.BUSY], now)
        self._show(overruling or self._ordinary_status())
        self._drive_transceiver(now)

    @command("status", only_reads=True)
    def _show_status(self) -> str:
        """Show the train's number, the radio's status, its frequency and the most urgent order."""
        number, frequency = self._train or "with no number", self._tuner.channel + 1
        return f"train {number}: {self._status}, on f{frequency}; order: {self._most_urgent_order()}"

    @command("send")
    def _send_code(self, message: Annotated[FromTrain, OneOf(_SENDABLE)]) -> str:
        """Send a coded message to the centre. The terminal then prints whether it was delivered."""
        self._send(message)
        return ""

    @command("text")
    def _send_text(self, text: Annotated[str, Text()]) -> str:
        """Send a short text to the centre. The terminal then prints whether it was delivered."""
        if (problem := service.text_problem(text)) is not None:
            raise RefusedError(problem)
        self._send(FromTrain.TEXT, text)
        return ""

    def _watch_equipment(self, now: Nanos) -> None:
        """Follow the train's number, the coverage and the emergency inputs, and report each change."""
        train = panel.train_number(self.ports, self.params)
        if train != self._train:
            self._end_call("the train's number changed")
        if train is None and not self._lacks_number:
            self._events.number_lost()
        self._train, self._lacks_number = train, train is None

        has_coverage = self._tuner.step(now)
        if has_coverage and self._has_coverage is False:
            self._events.coverage_regained()
        elif not has_coverage and self._has_coverage is not False:
            self._events.coverage_lost()
        self._has_coverage = has_coverage

        failed = panel.failed_inputs(self.ports)
        if failed and failed != self._failed_inputs:
            self._events.inputs_failed(" and ".join(failed))
        self._failed_inputs = failed

    def _overruling_status(self, now: Nanos) -> Status | None:
        """Return the status that keeps the train's own calls and telegrams off the air, if one does."""
        ports = self.ports
        hears_emergency = self._emergency_heard(ports.alarm_in.value, now)
        hears_general_call = self._general_call_heard(ports.general_call.value, now)
        sends_emergency = self._may_transmit(Transmission.EMERGENCY, ports.emergency.value, now)
        may_be_an_echo = self._own_emergency_echo(sends_emergency, now)
        if sends_emergency:
            return Status.EMERGENCY if hears_emergency else Status.EMERGENCY_SENT
        if panel.mode(ports) is Mode.C:
            return Status.SHUNTING
        # FCT shows that either kind of call is over, so there is no need to wait for its hold to end.
        if hears_emergency and not ports.fct.value:
            return Status.BUSY if may_be_an_echo else Status.EMERGENCY_HEARD
        if hears_general_call and not ports.fct.value:
            return Status.GENERAL_CALL
        return None if self._tuner.hears_a_post else Status.NO_COVERAGE

    def _hear(self, frame: bytes, may_answer: bool, now: Nanos) -> None:
        message = self._assembler(frame)
        if message is None or message.train != self._train:
            return
        if isinstance(message, Receipt):
            self._uplink.take_receipt(message)
        elif message.code == ToTrain.IDLE:
            self._end_call("the centre hung up")
        elif message.code in tuple(ToTrain):
            self._obey(ToTrain(message.code), message.text, may_answer)
            if may_answer:
                self._uplink.answer(Receipt(message.train, message.code), now)

    def _obey(self, code: ToTrain, text: str, may_answer: bool) -> None:
        if code is ToTrain.SPEECH:
            if may_answer and not self._in_call:
                self._in_call = True
                self._uplink.withdraw(FromTrain.SPEAK)
                self._events.call_began()
        elif code not in ORDERS:
            self._events.message_received(code, text)
        elif code not in self._orders:
            self._orders.add(code)
            # The centre would take a waiting acknowledgement for one of this order too.
            self._uplink.withdraw(FromTrain.ACKNOWLEDGED)
            self._events.order_received(code)

    def _read_buttons(self, now: Nanos) -> None:
        ports = self.ports
        if ports.call_button.times and not self._in_call:
            self._send(FromTrain.SPEAK)
        is_too_long = self._in_call and not self._may_transmit(Transmission.CALL, wanted=True, now=now)
        if self._in_call and self._train and (ports.end_button.times or is_too_long):
            self._uplink.answer(ServiceMessage(self._train, FromTrain.IDLE), now)
            self._end_call("it lasted too long" if is_too_long else "the driver hung up")
        if not self._in_call:
            self._may_transmit(Transmission.CALL, wanted=False, now=now)

    def _send(self, code: FromTrain, text: str = "") -> None:
        if self._train is None:
            self._events.refused_at_once("the train has no number")
        elif not self._uplink.add(ServiceMessage(self._train, code, text)):
            self._events.refused_at_once("too much is waiting to be sent")

    def _ordinary_status(self) -> Status:
        """Return the status while nothing overrules the train."""
        if self._in_call:
            return Status.CALL
        if self._uplink.needs_pilot:
            return Status.SENDING
        if panel.mode(self.ports) is Mode.D:
            return Status.REPEATER
        return Status.FREE if self.ports.fct.value else Status.BUSY

    def _show(self, status: Status) -> None:
        ports = self.ports
        if status is not self._status:
            self._status = status
            self._announce(status)
        ports.status.set(status)
        ports.order.set(self._most_urgent_order())
        ports.coverage_lamp.set(
            bool(self._has_coverage) and status is not Status.SHUNTING and not self._failed_inputs
        )
        ports.free_lamp.set(status is Status.FREE)
        ports.stop_lamp.set(ToTrain.STOP in self._orders)
        ports.buzzer.set(bool(self._orders) or status is Status.EMERGENCY_HEARD)

    def _announce(self, status: Status) -> None:
        match status:
            case Status.EMERGENCY_SENT:
                self._events.emergency_sent()
            case Status.EMERGENCY:
                self._events.emergency_heard_back()
            case Status.EMERGENCY_HEARD:
                self._events.emergency_heard()
            case Status.GENERAL_CALL:
                self._events.general_call_heard()

    def _drive_transceiver(self, now: Nanos) -> None:
        ports, status = self.ports, self._status
        is_pressed = self._may_transmit(Transmission.TALK, ports.press_to_talk.value, now)
        talking = is_pressed and status in (Status.SHUNTING, Status.REPEATER)
        emergency, pilot = status in _OWN_EMERGENCY, self._in_call or self._uplink.needs_pilot
        ports.channel.set(SHUNTING_CHANNEL if status is Status.SHUNTING else self._tuner.channel)
        ports.alarm_out.set(emergency)
        ports.pilot.set(pilot)
        ports.microphone.set(emergency or talking or (self._in_call and not self._uplink.needs_silence))
        ports.carrier.set(on_air := emergency or pilot or talking)
        if on_air:
            ports.carrier_enable.renew()
        is_local = status is Status.SHUNTING or (status is Status.REPEATER and not ports.fct.value)
        listening = self._in_call or emergency or status in _ONLY_LISTENING or (is_local and not talking)
        # If the AL detector has failed, only the driver's ear can notice an emergency call.
        ports.speaker_mute.set(not listening and ports.alarm_in.valid)

    def _may_transmit(self, transmission: Transmission, wanted: bool, now: Nanos) -> bool:
        """Return whether a transmission is wanted, and is still within its time limit.

        A stuck button must not hold the channel for ever. Releasing the button starts the time afresh.
        """
        limit = self._time_limits[transmission]
        was_over = limit.value
        if limit(wanted, now) and not was_over:
            self._events.timed_out(transmission, self.params.max_transmit_s)
        return wanted and not limit.value

    def _most_urgent_order(self) -> Order:
        return next((Order[code.name] for code in ORDERS if code in self._orders), Order.NONE)

    def _end_call(self, reason: str) -> None:
        if self._in_call:
            self._in_call = False
            self._events.call_ended(reason)
