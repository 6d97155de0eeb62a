"""Data calls (GR-11). They use the modem's second port, so the first is always free for an emergency."""

from typing import Annotated

from lineside_firmware.blocks import WakeAt
from lineside_firmware.gsmr.cab.channel import NETWORK_NS, AtChannel, AtCommand, OnReply, Reply
from lineside_firmware.gsmr.cab.display import REQUEST_FAILED, Display
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.status import Stage
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import Nanos, Serial

BEARERS = {"2400": 68, "4800": 70, "9600": 71}
"""The <speed> of +CBST that gives each rate in bit/s, with V.110."""
MAX_UNSENT_BYTES = 4096
"""The most of the user's data that may wait while the call is in doubt."""
_HUNG_UP = b"\r\nNO CARRIER\r\n"


class DataCall(Part):
    """Dials a data call, and then passes bytes between the modem and the user's equipment."""

    _channel: Annotated[AtChannel, Kept("channel")]
    _dial: Annotated[str | None, Kept("dial")]
    """The dial command, while it waits for the modem to clear other calls."""
    _is_connected: Annotated[bool, Kept("is_connected")]
    _is_in_doubt: Annotated[bool, Kept("is_in_doubt")]
    """The modem may have hung up, and its list of calls has not been read since."""
    _last_received: Annotated[bytes, Kept("last_received")]
    """Enough of the modem's last bytes to find a NO CARRIER that comes in pieces."""
    _unsent: Annotated[bytes, Kept("unsent")]

    def __init__(
        self, modem: Modem, port: Serial, user: Serial, display: Display, wake_at: WakeAt, on_reply: OnReply
    ) -> None:
        self._modem, self._port, self._user, self._display = modem, port, user, display
        self.log = display.log
        self._channel = AtChannel(port, wake_at, NETWORK_NS, on_reply)
        self._dial = None
        self._is_connected = self._is_in_doubt = False
        self._last_received = self._unsent = b""

    @property
    def is_busy(self) -> bool:
        return self._dial is not None or self._is_connected or not self._channel.is_idle

    def call(self, number: str, rate: str, priority: int) -> None:
        # With S2 above 127, no +++ in the data can turn it into commands.
        self._dial = f"E0S2=128+CBST={BEARERS[rate]},0,0;D*75{priority}#{number}"

    def step(self, now: Nanos) -> None:
        if self._is_connected:
            self._carry()
            return
        self._channel.receive(now)
        if not self._modem.is_ready and self.is_busy:
            self._dial = None
            self._channel.clear(now)
        elif self._dial is not None and self._modem.is_current:
            self._channel.add(AtCommand(self._dial, FollowUp(Action.CONNECT_DATA), waits_for_call=True))
            self._dial = None
        self._channel.send(now)

    def connect(self, reply: Reply) -> None:
        """Take the reply to the dial command."""
        self._display.report_failure("the data call", reply)
        self._is_connected = reply.is_connected
        self._last_received = self._unsent = b""
        self._check_call()

    def _carry(self) -> None:
        """Pass data both ways. In any doubt the user's waits, as a modem that has hung up would obey it."""
        modem, received = self._modem, self._port.read()
        self._user.write(received)
        if _HUNG_UP in self._last_received + received:
            self._check_call()
        self._last_received = (self._last_received + received)[1 - len(_HUNG_UP) :]
        self._unsent += self._user.read()
        if modem.is_current or not modem.is_ready:
            self._is_in_doubt = False
            self._is_connected = any(
                call.is_data and call.stage is Stage.ACTIVE for call in modem.status.calls
            )
        if self._is_connected and modem.is_answering and not self._is_in_doubt:
            self._port.write(self._unsent)
            self._unsent = b""
        elif len(self._unsent) > MAX_UNSENT_BYTES:
            self._data_dropped(len(self._unsent))
            self._unsent = b""

    def _check_call(self) -> None:
        """Hold the user's data until the list of calls is read again, which follows even a bare `AT`."""
        self._is_in_doubt = True
        self._modem.add(AtCommand(""))

    @REQUEST_FAILED
    def _data_dropped(self, size_bytes: int) -> str:
        """Too much of the user's data was waiting for a call that was in doubt, and it was dropped."""
        return f"{size_bytes} bytes of data were not sent"
