"""Serves operators' commands from a board's port for them."""

from collections.abc import Callable

from lineside_firmware.runtime import Log, Part, RefusedError, Request, event, read_command
from lineside_hal.ports import Commands, Nanos


class CommandHandler(Part):
    """Obeys each command that has come, answers it, and logs it. It holds no state."""

    def __init__(self, port: Commands, log: Log) -> None:
        self._port = port
        self.log = log

    def serve(self, now: Nanos, *owners: Part, check: Callable[[Request], None] | None = None) -> None:
        """`owners` declare the commands. `check` may refuse one before it is obeyed."""
        for line in self._port.received:
            try:
                request = read_command(line, *owners)
                if check is not None:
                    check(request)
                answer = request.obey(now)
            except RefusedError as error:
                self._refused(line, str(error))
                self._port.answer(line, False, str(error))
            else:
                if not request.command.only_reads:
                    self._done(line, answer.partition("\n")[0])
                self._port.answer(line, True, answer)

    @event("command-done")
    def _done(self, command: str, answer: str) -> str:
        """An operator's command was obeyed. One that only reads is not logged."""
        return f"{command}: {answer}"

    @event("command-refused")
    def _refused(self, command: str, reason: str) -> str:
        """An operator's command was refused, and nothing changed."""
        return f"{command}: {reason}"
