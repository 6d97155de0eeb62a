"""The driver's display, and the words in which it gives the outcome of a request."""

from lineside_firmware.blocks import Terminal
from lineside_firmware.gsmr.cab.channel import Reply
from lineside_firmware.runtime import Log, Part, event
from lineside_firmware.runtime.events import Event
from lineside_hal.ports import EventText

REQUEST_DONE = event("request-done")
REQUEST_FAILED = event("request-failed")

_ERRORS = {"3": "it is not allowed now", "30": "there is no network", "331": "there is no network"}
"""Plain words for the commonest codes of +CME ERROR and +CMS ERROR."""


def _printable(text: str) -> str:
    """Return text without control codes. Other people's words may hold them, and no display or log should."""
    return "".join(char if char.isprintable() else " " for char in text)


class Display(Part):
    """The driver's display. Its `log` records an event and also shows it, so other parts log through it."""

    def __init__(self, terminal: Terminal | None, board_log: Log) -> None:
        self._terminal, self._board_log = terminal, board_log
        self.log = self._log_and_show

    def show(self, text: str) -> None:
        """Show a line without logging it."""
        if self._terminal is not None:
            self._terminal.print([_printable(text)])

    def report_outcome(self, request: str, reply: Reply) -> None:
        if reply.is_ok:
            self._done(request)
        else:
            self.report_failure(request, reply)

    def report_failure(self, request: str, reply: Reply) -> None:
        """Tell the driver if a request has failed. Its success will show in the modem's lists of calls."""
        if not reply.is_ok:
            code = reply.result.partition("ERROR:")[2].strip()
            self.failed(request, _ERRORS.get(code, reply.result))

    def report_text(self, number: str, reply: Reply) -> None:
        """Tell the driver whether a text message was sent."""
        request = f"the text to {number}"
        # A cancelled message ends in OK too. Only its reference number shows that it left.
        if reply.is_ok and not any(line.startswith("+CMGS:") for line in reply.lines):
            self.failed(request, "it was not sent")
        else:
            self.report_outcome(request, reply)

    def _log_and_show(self, name: str, text: str) -> None:
        facts = Event(0, "", name, text)
        arguments = {
            key: _printable(each) if isinstance(each, str) else each for key, each in facts.arguments.items()
        }
        self._board_log(name, EventText(_printable(text), _printable(facts.subject), arguments))
        self.show(text)

    @event("text-received")
    def text_received(self, sender: str, words: str) -> str:
        """A text message has arrived, and is shown to the driver."""
        return f"text from {sender}: {words}"

    @REQUEST_DONE
    def _done(self, request: str) -> str:
        """The network has carried out one of the driver's requests."""
        return f"{request}: done"

    @REQUEST_FAILED
    def failed(self, request: str, cause: str) -> str:
        """The radio accepted a request, but the modem or the network could not carry it out."""
        return f"{request} failed: {cause}"
