"""The operator's commands at the central post (TT-34, TT-40, TT-42)."""

from collections.abc import Mapping
from typing import Annotated, Literal

from lineside_firmware.runtime import Digits, OneOf, Part, Phrase, RefusedError, Text, WholeNumber, command
from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.centre.band import Band
from lineside_firmware.tren_tierra.centre.call_events import described
from lineside_firmware.tren_tierra.centre.calls import Calls
from lineside_firmware.tren_tierra.centre.outgoing import OutgoingMessage
from lineside_firmware.tren_tierra.centre.settings import ChannelUse
from lineside_firmware.tren_tierra.messages import MAX_POSTS, Operation, ShortMessage
from lineside_firmware.tren_tierra.service import TRAIN_DIGITS, ServiceMessage, ToTrain

_SENDABLE = {service.typed_name(code): code for code in (*service.ORDERS, ToTrain.LOUDSPEAKER, ToTrain.TEST)}


class _PaddedNumber(WholeNumber):
    """A whole number with as many leading zeros as a line can hold."""

    pattern = "[0-9]{1,1000}"


class _NumberInAnyScript(WholeNumber):
    """A whole number whose digits need not be those of ASCII."""

    pattern = r"\d{1,1000}"


_BandName = Annotated[str, OneOf(lambda commands: commands.bands.keys())]
_Train = Annotated[str, Digits(TRAIN_DIGITS, TRAIN_DIGITS)]


class OperatorCommands(Part):
    """Obeys the operator's commands. It holds no state of its own."""

    def __init__(self, bands: Mapping[str, Band], calls: Mapping[str, Calls]) -> None:
        self.bands = bands
        self._calls = calls

    @command("bands", only_reads=True)
    def show_bands(self) -> str:
        """Show how many posts of each band have an alarm."""
        lines = []
        for name, band in self.bands.items():
            in_alarm = len({each.post for each in band.table.alarms})
            lines.append(f"{name}: {in_alarm} of {len(band.table.rows)} posts in alarm")
        return "\n".join(lines)

    @command("alarms", only_reads=True)
    def show_alarms(self, band: _BandName) -> str:
        """Show the alarms of each post of a band."""
        lines = []
        for post, row in self.bands[band].table.rows.items():
            alarms = ", ".join(alarm.label for alarm in sorted(row.alarms))
            lines.append(f"post {post}: {alarms or ('no alarms' if row.has_answered else 'not heard yet')}")
        return "\n".join(lines)

    @command("detail", button=Phrase("Interrogate", "Interrogar"))
    def ask_for_detail(self, band: _BandName, post: Annotated[int, _NumberInAnyScript(1, MAX_POSTS)]) -> str:
        """Ask a post for its status and its four levels, in the next free cycle."""
        if post > (total := len(self.bands[band].table.rows)):
            raise RefusedError(f"no post {post}; {band} has posts 1 to {total}")
        self.bands[band].scan.request(ShortMessage(Operation.DETAIL, post))
        return f"{band}: post {post} will be asked in the next free cycle"

    @command("calls", only_reads=True)
    def show_calls(self, band: _BandName) -> str:
        """Show who has the channel and who is waiting.

        It also shows the orders that are not acknowledged, the repeaters, and what is still to be sent.
        """
        calls = self._calls_of(band)
        partner = "" if calls.train_in_call is None else f" with {calls.train_in_call}"
        to_send = (f"to send: {described(job.message)}" for job in calls.outgoing.jobs)
        lines = (f"channel: {calls.use}{partner}", *calls.worklist.lines(), *to_send)
        return "\n".join(f"{band}: {line}" for line in lines)

    @command("call", button=Phrase("Call", "Llamar"))
    def call_train(self, band: _BandName, train: _Train) -> str:
        """Call a train."""
        self._refuse_unless_free(band)
        return self._submit(band, ServiceMessage(train, ToTrain.SPEECH))

    @command("answer", button=Phrase("Answer", "Atender"))
    def answer_train(self, band: _BandName) -> str:
        """Call the train that has waited longest."""
        self._refuse_unless_free(band)
        if (train := next(iter(self._calls_of(band).worklist.waiting), None)) is None:
            raise RefusedError("no train is waiting")
        return self._submit(band, ServiceMessage(train, ToTrain.SPEECH))

    @command("general")
    def call_all_trains(self, band: _BandName) -> str:
        """Speak to every train, under LIS. This displaces a call with one train."""
        self._refuse_in_emergency(band)
        calls = self._calls_of(band)
        if any(job.is_stop for job in calls.outgoing.jobs):
            raise RefusedError("an emergency stop is still being sent")
        calls.begin_general_call()
        return ""

    @command("end", button=Phrase("Hang up", "Colgar"))
    def end_call(self, band: _BandName, train: _Train | None = None) -> str:
        """End the call.

        Name a train to take it off the waiting list, or off the air after the centre has restarted.
        """
        self._refuse_in_emergency(band)
        calls = self._calls_of(band)
        if train is not None and train != calls.train_in_call:
            calls.worklist.waiting.pop(train, None)
            return self._submit(band, ServiceMessage(train, ToTrain.IDLE))
        calls.hang_up("the operator hung up")
        return f"{band}: the channel is released"

    @command("send")
    def send_code(self, band: _BandName, train: _Train, message: Annotated[ToTrain, OneOf(_SENDABLE)]) -> str:
        """Send a coded message. `loudspeaker` and `test` are notices, and the others are orders."""
        return self._submit(band, ServiceMessage(train, message))

    @command("text")
    def send_text(self, band: _BandName, train: _Train, text: Annotated[str, Text()]) -> str:
        """Send a text of up to 48 characters of UTF-8. A letter such as ñ counts as six, and % as three."""
        self._refuse_if_only_supervised(band)
        if (problem := service.text_problem(text)) is not None:
            raise RefusedError(problem)
        return self._submit(band, ServiceMessage(train, ToTrain.TEXT, text))

    @command("repeater")
    def set_repeater(
        self, band: _BandName, post: Annotated[int, _PaddedNumber(1, MAX_POSTS)], state: Literal["on", "off"]
    ) -> str:
        """Begin or end mode D at a post."""
        self._refuse_if_only_supervised(band)
        if post > (total := len(self.bands[band].table.rows)):
            raise RefusedError(f"no post {post}; the band has posts 1 to {total}")
        operation = Operation.REPEATER_ON if state == "on" else Operation.REPEATER_OFF
        return self._submit(band, ShortMessage(operation, post))

    def _calls_of(self, band: str) -> Calls:
        self._refuse_if_only_supervised(band)
        return self._calls[band]

    def _refuse_if_only_supervised(self, band: str) -> None:
        if band not in self._calls:
            raise RefusedError(f"{band} has no call handling: the board has no port {band}_talk")

    def _refuse_in_emergency(self, band: str) -> None:
        if self._calls_of(band).use is ChannelUse.EMERGENCY:
            raise RefusedError("an emergency has the channel, and only its train can end it")

    def _refuse_unless_free(self, band: str) -> None:
        self._refuse_in_emergency(band)
        if self._calls_of(band).use is not ChannelUse.NONE:
            raise RefusedError("end this call first")

    def _submit(self, band: str, message: OutgoingMessage) -> str:
        if not self._calls_of(band).submit(message):
            raise RefusedError("too much is waiting to be sent")
        return f"{band}: sending: {described(message)}"
