"""The cab radio: a driver's buttons and display, in front of a GSM-R modem (GR-10 to GR-12)."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, NamedTuple

from pydantic import Field

from lineside_firmware.blocks import RefusedError, Terminal
from lineside_firmware.gsmr.cab.buttons import Buttons
from lineside_firmware.gsmr.cab.calls import Calls
from lineside_firmware.gsmr.cab.channel import Reply
from lineside_firmware.gsmr.cab.data import DataCall
from lineside_firmware.gsmr.cab.display import Display
from lineside_firmware.gsmr.cab.emergency import EmergencyCall
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.identity import Identity
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.press_to_talk import PressToTalk
from lineside_firmware.gsmr.cab.progress import Progress
from lineside_firmware.gsmr.cab.replies import TextMessage
from lineside_firmware.gsmr.cab.requests import Requests
from lineside_firmware.gsmr.cab.status import Status
from lineside_firmware.runtime import AlarmDelays, Controller, Event, Kept, Params, event, read_command
from lineside_hal.ports import (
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


class State(StrEnum):
    """What the radio is doing, as its output `radio_state` gives it."""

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
    """The ports of `cab-radio`."""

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
    """It is a heartbeat, so that a driver cannot take a dead radio for a working one."""
    call_lamp: Annotated[DigitalOut | None, Safe(False)]
    emergency_lamp: Annotated[DigitalOut | None, Safe(False)]
    buzzer: Annotated[DigitalOut | None, Safe(False)]
    radio_state: Annotated[StateOut[State], Safe(State.NO_MODEM)]
    functional_number: Annotated[StateOut[str], Safe("")]


class CabParams(Params):
    """The settings of `cab-radio`."""

    international_code: str = Field(default="071", pattern="^[0-9]{3}$")
    """The three-digit international code of the network that holds the functional numbers."""
    auto_answer: int = Field(default=3, ge=0, le=4)
    """The radio answers calls of this priority or a higher one by itself. The highest priority is 0."""
    answer_s: float = Field(default=0.5, ge=0.1, le=10)
    """How long the modem may take over a command that does not need the network."""
    boot_s: float = Field(default=10, ge=1, le=120)
    """A modem that is not ready after this long is reset."""
    emergency_s: float = Field(default=30, ge=5, le=600)
    """How long an emergency call is tried before the driver is told that it failed."""
    max_talk_s: float = Field(default=60, ge=5, le=600)
    """The longest time for which one press of the talk button holds the uplink."""


class _Answer(NamedTuple):
    """The immediate answer to a request."""

    is_accepted: bool
    text: str


class CabRadio(Controller):
    """Joins the parts of the radio to its ports, and steps them in order of urgency."""

    ports: CabPorts
    params: CabParams

    STATE_VERSION = 1
    _terminal: Annotated[Terminal | None, Kept("terminal")]
    _buttons: Annotated[Buttons, Kept("buttons")]
    _modem: Annotated[Modem, Kept("modem")]
    _progress: Annotated[Progress, Kept("progress")]
    _calls: Annotated[Calls, Kept("calls")]
    _emergency: Annotated[EmergencyCall, Kept("emergency")]
    _press_to_talk: Annotated[PressToTalk, Kept("press_to_talk")]
    _identity: Annotated[Identity, Kept("identity")]
    _data: Annotated[DataCall | None, Kept("data")]
    _display: Display
    _requests: Requests

    @classmethod
    def alarm_delays(cls, params: CabParams) -> AlarmDelays:
        return AlarmDelays(answers_s=params.boot_s)

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """The modem answers only the commands that reach it."""
        return True

    def start(self, now: Nanos) -> None:
        ports, params, wake_at = self.ports, self.params, self.wake_at
        self._terminal = None if ports.console is None else Terminal(ports.console, "utf-8")
        self._buttons = Buttons(
            end=ports.end_button, controller=ports.controller_button, emergency=ports.emergency_button
        )
        self._display = display = Display(self._terminal, self.log)
        self._modem = modem = Modem(
            ports.modem,
            ports.modem_reset,
            wake_at,
            display.log,
            self._follow_up,
            answer_ns=from_s(params.answer_s),
            boot_ns=from_s(params.boot_s),
            now=now,
        )
        self._progress = Progress(modem, display)
        self._calls = Calls(modem, wake_at, params.auto_answer)
        self._emergency = EmergencyCall(modem, display, wake_at, from_s(params.emergency_s))
        self._press_to_talk = PressToTalk(modem, display, wake_at, from_s(params.max_talk_s))
        self._identity = Identity(modem, display, wake_at, ports.commands, params.international_code)
        self._data = None
        if ports.modem_data is not None and ports.data is not None:
            self._data = DataCall(modem, ports.modem_data, ports.data, display, wake_at, self._follow_up)
        self._requests = Requests(modem, self._calls, self._emergency, self._identity, self._data)

    def step(self, now: Nanos) -> None:
        ports, modem = self.ports, self._modem
        for item in modem.receive(now):
            if isinstance(item, TextMessage):
                self._display.text_received(item.sender, item.words)
            elif item.startswith("+CUSD:"):
                self._identity.number.read_answer(item)
        if self._data is not None:
            self._data.step(now)
        self._take_requests(now)
        # The most urgent goes first, since each that gives a command makes the rest wait for a fresh status.
        self._emergency.step(self._identity.groups.emergency_group, now)
        if modem.is_current:
            self._calls.arbitrate(now)
        self._progress.step()
        self._press_to_talk.step(ports.press_to_talk is not None and ports.press_to_talk.value, now)
        self._identity.step(now)
        modem.send(now)
        self._indicate(now)

    def _follow_up(self, follow_up: FollowUp, reply: Reply) -> None:
        """Give an AT command's reply to the part that is waiting for it."""
        match follow_up.action:
            case Action.READ_STATUS:
                self._modem.read_status(reply)
            case Action.CONTINUE_SET_UP:
                self._modem.continue_set_up(follow_up.settings_done, reply)
            case Action.REPORT_FAILURE:
                self._display.report_failure(follow_up.about, reply)
            case Action.REPORT_OUTCOME:
                self._display.report_outcome(follow_up.about, reply)
            case Action.REPORT_TEXT:
                self._display.report_text(follow_up.about, reply)
            case Action.REPORT_CALL_END:
                self._progress.report_call_end(follow_up.about, reply)
            case Action.REPORT_UPLINK:
                self._press_to_talk.report_uplink(reply)
            case Action.END_EMERGENCY_TRY:
                self._emergency.end_try()
            case Action.CHANGE_GROUPS:
                self._identity.groups.change(reply)
            case Action.CONFIRM_GROUPS if follow_up.mode is not None:
                self._identity.groups.confirm(follow_up.mode, reply)
            case Action.CONNECT_DATA if self._data is not None:
                self._data.connect(reply)

    def _take_requests(self, now: Nanos) -> None:
        typed = self._terminal.lines() if self._terminal else ()
        for line in (*typed, *self._buttons.requests(now)):
            answer = self._obey(line, now)
            for shown in (answer.text if answer.is_accepted else f"error: {answer.text}").split("\n"):
                self._display.show(shown)
        for line in self.ports.commands.received:
            answer = self._obey(line, now)
            self.ports.commands.answer(line, answer.is_accepted, answer.text)

    def _obey(self, line: str, now: Nanos) -> _Answer:
        try:
            return _Answer(is_accepted=True, text=read_command(line, self._requests).obey(now))
        except RefusedError as error:
            self._refused(str(error))
            return _Answer(is_accepted=False, text=str(error))

    def _indicate(self, now: Nanos) -> None:
        """Set the lamps and the buzzer. While the modem is silent, nothing that it last said is shown."""
        ports, state = self.ports, self._state()
        status = self._modem.status if self._modem.is_answering else Status()
        if ports.service_lamp is not None and status.is_registered and self._identity.groups.is_listening:
            ports.service_lamp.renew()
        for port, is_on in (
            (ports.call_lamp, bool(status.engaged or status.joined)),
            (ports.emergency_lamp, state is State.EMERGENCY),
            (ports.buzzer, status.ringing is not None or self._emergency.has_just_failed(now)),
        ):
            if port is not None:
                port.set(is_on)
        ports.radio_state.set(state)
        ports.functional_number.set(self._identity.number.confirmed or "")

    def _state(self) -> State:
        status = self._modem.status
        if not self._modem.is_answering:
            return State.NO_MODEM
        if any(each.is_emergency for each in status.groups):
            return State.EMERGENCY
        if status.joined:
            return State.IN_GROUP
        if engaged := status.engaged:
            return State.CALLING if any(call.is_being_set_up for call in engaged) else State.IN_CALL
        if status.ringing:
            return State.RINGING
        return State.IDLE if status.is_registered else State.NO_NETWORK

    @event("request-refused")
    def _refused(self, reason: str) -> str:
        """The radio has refused one of the driver's requests, and nothing changed."""
        return reason
