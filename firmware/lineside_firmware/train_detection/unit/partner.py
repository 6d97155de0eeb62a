"""The link between a unit's two channels, where each runs on a board of its own."""

from typing import Annotated

from lineside_firmware.blocks import Debounce, VitalLink, WakeAt
from lineside_firmware.runtime import Kept, Log, Part
from lineside_firmware.train_detection.unit.comparison import CHANNELS_AGREE, CHANNELS_DISAGREE
from lineside_firmware.train_detection.unit.findings import Findings
from lineside_firmware.train_detection.unit.head_monitor import START_NS
from lineside_hal.ports import MS, Nanos

PARTNER_TIMEOUT_NS = 250 * MS
_REPEAT_NS = 60 * MS


class Partner(Part):
    """Exchanges findings with the other channel."""

    _link: Annotated[VitalLink, Kept("link")]
    _sent: Annotated[Findings | None, Kept("sent")]
    _heard: Annotated[Findings | None, Kept("heard")]
    _repeat_at: Annotated[Nanos, Kept("repeat_at")]
    _is_lost: Annotated[Debounce, Kept("is_lost")]

    def __init__(self, link: VitalLink, wake_at: WakeAt, log: Log) -> None:
        self._link, self.log = link, log
        self._sent = self._heard = None
        self._repeat_at = 0
        self._is_lost = Debounce(wake_at, START_NS)

    def exchange(self, own: Findings, now: Nanos) -> Findings | None:
        """Send this channel's findings, and return the other's. There are none if they cannot be used."""
        for message in self._link.receive(now):
            self._heard = own.unpack_matching(message.data)
        if own != self._sent or now >= self._repeat_at:
            self._sent, self._repeat_at = own, now + _REPEAT_NS
            self._link.send(own.pack(), now)
        is_silent = now >= self._link.expires_at
        other = None if is_silent else self._heard
        was_lost = self._is_lost.value
        if self._is_lost(other is None, now) and not was_lost:
            if is_silent:
                self._fell_silent()
            else:
                self._layouts_differ()
        elif was_lost and other is not None:
            self._heard_again()
        return other

    @CHANNELS_DISAGREE
    def _fell_silent(self) -> str:
        """The other channel's board has been silent for 3 s."""
        return "the other channel is silent"

    @CHANNELS_DISAGREE
    def _layouts_differ(self) -> str:
        """The other channel's board file has other heads or sections."""
        return "the other channel's board file has other heads or sections"

    @CHANNELS_AGREE
    def _heard_again(self) -> str:
        """The other channel's board is heard again."""
        return "the other channel is heard"
