"""The cab radio: a driver's buttons and display, in front of a GSM-R modem (GR-10 to GR-12)."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import RefusedError, Terminal
from lineside_firmware.gsmr.cab.calls import Calls
from lineside_firmware.gsmr.cab.data import DataCall
from lineside_firmware.gsmr.cab.driver import Display
from lineside_firmware.gsmr.cab.emergency import Emergency
from lineside_firmware.gsmr.cab.identity import Identity
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.progress import Progress
from lineside_firmware.gsmr.cab.replies import Text
from lineside_firmware.gsmr.cab.requests import Requests
from lineside_firmware.gsmr.cab.status import Stage, Status
from lineside_firmware.gsmr.cab.talking import Talking
from lineside_firmware.gsmr.numbering import PRIMARY_CONTROLLER
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import (
    MS,
    Commands,
    DigitalIn,
    DigitalOut,
    Heartbeat,
    Nanos,
    Needs,
    PulseIn,
    Safe,
    Serial,
    StateOut,
    from_s,
)

BOUNCE_NS = 300 * MS


class State(StrEnum):
    NO_MODEM = "no-modem"
    NO_NETWORK = "no-network"
    IDLE = "idle"
    RINGING = "ringing"
    CALLING = "calling"
    IN_CALL = "in-call"
    IN_GROUP = "in-group"
    EMERGENCY = "emergency"


@dataclass(frozen=True)
class CabPorts:
    modem: Serial
    modem_reset: Annotated[DigitalOut | None, Safe(False)]
    modem_data: Annotated[Serial | None, Needs(("data",))]
    data: Annotated[Serial | None, Needs(("modem_data",))]
    console: Serial | None
    commands: Commands

    emergency_button: PulseIn | None
    controller_button: PulseIn | None
    end_button: PulseIn | None
    press_to_talk: DigitalIn | None

    service_lamp: Heartbeat | None
    """A driver must not take a dead radio for a working one."""
    call_lamp: Annotated[DigitalOut | None, Safe(False)]
    emergency_lamp: Annotated[DigitalOut | None, Safe(False)]
    buzzer: Annotated[DigitalOut | None, Safe(False)]
    radio_state: Annotated[StateOut[State], Safe(State.NO_MODEM)]
    functional_number: Annotated[StateOut[str], Safe("")]


class CabParams(Params):
    international_code: str = Field(default="071", pattern="^[0-9]{3}$")
    auto_answer: int = Field(default=3, ge=0, le=4)
    answer_s: float = Field(default=0.5, ge=0.1, le=10)
    boot_s: float = Field(default=10, ge=1, le=120)
    emergency_s: float = Field(default=30, ge=5, le=600)
    max_talk_s: float = Field(default=60, ge=5, le=600)


class CabRadio(Controller):
    ports: CabPorts
    params: CabParams

    def start(self, now: Nanos) -> None:
        ports, params, wake_at = self.ports, self.params, self.wake_at
        self._terminal = None if ports.console is None else Terminal(ports.console, "utf-8")
        self._display = display = Display(self._terminal, self.log)
        times_ns = from_s(params.answer_s), from_s(params.boot_s)
        self._modem = modem = Modem(ports.modem, ports.modem_reset, wake_at, display.tell, times_ns, now)
        self._progress = Progress(modem, display)
        self._calls = Calls(modem, display, wake_at, params.auto_answer)
        self._emergency = Emergency(modem, display, wake_at, from_s(params.emergency_s))
        self._talking = Talking(modem, display, wake_at, from_s(params.max_talk_s))
        self._identity = Identity(modem, display, wake_at, ports.commands, params.international_code)
        self._pressed_at: dict[str, Nanos] = {}
        self._data = None
        if ports.modem_data is not None and ports.data is not None:
            self._data = DataCall(modem, ports.modem_data, ports.data, display, wake_at)
        self._requests = Requests(modem, display, self._calls, self._emergency, self._identity, self._data)

    def step(self, now: Nanos) -> None:
        ports, modem = self.ports, self._modem
        for item in modem.receive(now):
            if isinstance(item, Text):
                self._display.tell("text-received", f"text from {item.sender}: {item.words}")
            elif item.startswith("+CUSD:"):
                self._identity.hear(item)
        if self._data is not None:
            self._data.step(now)
        self._take_requests(now)
        # The most urgent goes first, since each that gives a command makes the rest wait for a fresh look.
        self._emergency.step(self._identity.groups[1], now)
        if modem.is_current:
            self._calls.arbitrate(now)
        self._progress.step()
        self._talking.step(ports.press_to_talk is not None and ports.press_to_talk.value, now)
        self._identity.step(now)
        modem.send(now)
        self._indicate(now)

    def _take_requests(self, now: Nanos) -> None:
        ports = self.ports
        for line in (*(self._terminal.lines() if self._terminal else ()), *self._pressed(now)):
            is_done, answer = self._obey(line, now)
            self._display.show(answer if is_done else f"error: {answer}")
        for line in ports.commands.received:
            ports.commands.answer(line, *self._obey(line, now))

    def _pressed(self, now: Nanos) -> list[str]:
        """A contact that bounces must not end two calls. An emergency is never held off."""
        ports, lines = self.ports, []
        for line, button in (
            ("end", ports.end_button),
            (f"call {PRIMARY_CONTROLLER}", ports.controller_button),
        ):
            if button is not None and button.times:
                lines += [line] * (now - self._pressed_at.get(line, now - BOUNCE_NS) >= BOUNCE_NS)
                self._pressed_at[line] = now
        return lines + ["emergency"] * bool(ports.emergency_button and ports.emergency_button.times)

    def _obey(self, line: str, now: Nanos) -> tuple[bool, str]:
        try:
            return True, self._requests.obey(line, now)
        except RefusedError as error:
            self.log("request-refused", str(error))
            return False, str(error)

    def _indicate(self, now: Nanos) -> None:
        """While the modem is silent, nothing that it last said is shown."""
        ports, state = self.ports, self._state()
        status = self._modem.status if self._modem.is_answering else Status()
        if ports.service_lamp is not None and status.is_registered and self._identity.is_listening:
            ports.service_lamp.renew()
        for port, is_on in (
            (ports.call_lamp, bool(status.engaged or status.joined)),
            (ports.emergency_lamp, state is State.EMERGENCY),
            (ports.buzzer, status.ringing is not None or self._emergency.has_just_failed(now)),
        ):
            if port is not None:
                port.set(is_on)
        ports.radio_state.set(state)
        ports.functional_number.set(self._identity.number)

    def _state(self) -> State:
        status = self._modem.status
        if not self._modem.is_answering:
            return State.NO_MODEM
        if any(each.is_emergency for each in status.groups):
            return State.EMERGENCY
        if status.joined:
            return State.IN_GROUP
        if stages := [call.stage for call in status.engaged]:
            return State.CALLING if max(stages) > Stage.HELD else State.IN_CALL
        return State.RINGING if status.ringing else State.IDLE if status.is_registered else State.NO_NETWORK
