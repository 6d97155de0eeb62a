"""The central post's controller. It runs several bands, and takes the operator's commands (TT-34, TT-40)."""

from functools import partial
from typing import Annotated

from lineside_firmware.blocks import Terminal
from lineside_firmware.runtime import AlarmDelays, Controller, Event, Kept, Log, RefusedError, read_command
from lineside_firmware.runtime.events import log_within
from lineside_firmware.tren_tierra.centre.band import Band
from lineside_firmware.tren_tierra.centre.calls import Calls
from lineside_firmware.tren_tierra.centre.commands import OperatorCommands
from lineside_firmware.tren_tierra.centre.settings import CentreParams, CentrePorts
from lineside_firmware.tren_tierra.messages import Levels, Status
from lineside_firmware.tren_tierra.terminal_commands import serve_terminal
from lineside_hal.ports import Commands, Nanos


class CentralPost(Controller):
    """Scans the fixed posts of each band, keeps their alarm table, and handles calls."""

    STATE_VERSION = 1

    ports: CentrePorts
    params: CentreParams

    _console: Annotated[Terminal | None, Kept("console")]
    _bands: Annotated[dict[str, Band], Kept("bands")]
    _calls: Annotated[dict[str, Calls], Kept("calls")]
    """The call handling of each band that has the ports for it."""
    _commands: OperatorCommands

    @classmethod
    def alarm_delays(cls, params: CentreParams) -> AlarmDelays:
        """Its alarms are those of the posts, and say nothing of this board."""
        return AlarmDelays()

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """No post answers a scan that was never sent."""
        return True

    def start(self, now: Nanos) -> None:
        self._console = Terminal(self.ports.console, "utf-8") if self.ports.console else None
        self._bands, self._calls = {}, {}
        for name, ports in self.ports.bands.items():
            params, log = self.params.bands[name], self._log_of(name)
            self._bands[name] = Band(ports, params, self.wake_at, log, partial(self._print_detail, name), now)
            if ports.talk is not None:
                self._calls[name] = Calls(
                    ports, params, self.wake_at, partial(self._log_and_print, log, name)
                )
        self._commands = OperatorCommands(self._bands, self._calls)

    def step(self, now: Nanos) -> None:
        for name, band in self._bands.items():
            band.step(now, is_held_for_calls=name in self._calls and self._calls[name].holds_channel)
        if self._console is not None:
            serve_terminal(self._console, now, self._commands)
        if self.ports.commands is not None:
            self._serve_commands(self.ports.commands, now)
        for calls in self._calls.values():
            if calls.step(now) and self.ports.voice_enable is not None:
                self.ports.voice_enable.renew()

    def _serve_commands(self, port: Commands, now: Nanos) -> None:
        """Answer the maintenance service's commands. The service logs them, so the centre does not."""
        for line in port.received:
            try:
                answer = read_command(line, self._commands).obey(now)
            except RefusedError as error:
                port.answer(line, False, str(error))
            else:
                port.answer(line, True, answer or "done")

    def _log_of(self, band: str) -> Log:
        """Return a band's log. Its sentences and subjects name the band only if there are several."""
        if len(self.ports.bands) > 1:
            return log_within(self.log, place=band, prefix=f"{band}: ", band=band)
        return log_within(self.log, place="", prefix="", band=band)

    def _log_and_print(self, log: Log, band: str, name: str, text: str) -> None:
        log(name, text)
        if self._console is not None:
            self._console.print([f"{band}: {text}"])

    def _print_detail(self, band: str, status: Status, levels: Levels) -> None:
        if self._console is not None:
            self._console.print([f"{band}: {status}", f"{band}: {levels}"])
