"""CB-11: a train's two radios, one at each end, as one port for the vital link."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.line.parts import Channel
from lineside_firmware.cbtc.radio import frames
from lineside_firmware.cbtc.radio.cycle import CYCLE_NS, OPEN_SLOTS, POLLED_SLOTS, Poll, read_poll
from lineside_firmware.runtime import Kept, Part, Scratch
from lineside_hal.ports import Datagrams, Nanos


class Tuning(NamedTuple):
    """The channel that the radios are set to."""

    frequencies: tuple[int, int]
    """For the radio at the west end, and for the one at the east end."""
    code: int


_CODES = (1, 2, 3, 4)
_FREQUENCY_PAIRS = ((1, 3), (2, 4))
_SEARCH_ORDER = tuple(Tuning(frequencies, code) for code in _CODES for frequencies in _FREQUENCY_PAIRS)
_LISTEN_NS = 4 * CYCLE_NS // 3
"""A search stays on each channel for long enough to hear one whole poll."""
_GIVE_UP_NS = 4 * CYCLE_NS
"""The search begins again after this long with no poll."""
_POOR_HASH_BITS = 8
"""The lowest bits of a tuple's hash are the least random, and so they are dropped."""


class Radios(Part):
    """The radios at both ends of a train.

    A datagram to a radio is a frequency and a code. A slot and its frames follow, if it is to send.
    """

    valid = True

    received: Annotated[Sequence[bytes], Scratch()]
    _tuning: Annotated[Tuning | None, Kept("tuning")]
    _retune_at: Annotated[Nanos, Kept("retune_at")]
    _channels_tried: Annotated[int, Kept("channels_tried")]
    _polls_without_slot: Annotated[int, Kept("polls_without_slot")]
    _slot: Annotated[int, Kept("slot")]

    def __init__(self, train: int, ends: tuple[Datagrams, Datagrams], now: Nanos) -> None:
        self._train, self._ends = train, ends
        self.received = ()
        self._tuning = None
        self._retune_at = now
        self._channels_tried = self._polls_without_slot = 0
        self._slot = 0

    def listen(self, channel: Channel | None, now: Nanos) -> Poll | None:
        """Return the poll, if one came that the train should answer. With no channel, it searches for one."""
        self.received = ()
        copies = [end.received[-1] for end in self._ends if end.received]
        poll = read_poll(copies) if copies else None
        if poll is not None:
            self._retune_at = now + _GIVE_UP_NS
        wanted = self._choose_tuning(channel, poll, now)
        may_answer = poll is not None and self._read(poll, copies) and (poll.frequencies, poll.code) == wanted
        # A radio that has been switched off and on must be told again.
        if wanted != self._tuning or now >= self._retune_at:
            self._tuning, self._retune_at = wanted, max(self._retune_at, now + _LISTEN_NS)
            self._transmit(b"")
        return poll if may_answer else None

    def send(self, message: bytes, /) -> None:
        self._transmit(bytes((self._slot,)) + frames.wrap(message))

    def _choose_tuning(self, channel: Channel | None, poll: Poll | None, now: Nanos) -> Tuning:
        if channel is not None:
            west, east = channel.frequencies
            return Tuning((west, east), channel.code)
        if poll is not None:
            return Tuning(poll.frequencies, poll.code)
        if self._tuning is not None and now < self._retune_at:
            return self._tuning
        tuning = _SEARCH_ORDER[self._channels_tried % len(_SEARCH_ORDER)]
        self._channels_tried += 1
        return tuning

    def _read(self, poll: Poll, copies: list[bytes]) -> bool:
        """Take any message, and return whether the train has a slot to answer in."""
        if self._train not in poll.trains:
            return self._choose_open_slot()
        self._slot, self._polls_without_slot = poll.trains.index(self._train), 0
        if poll.frame_counts[self._slot] and (message := poll.message_for(self._slot, copies)):
            self.received = (message,)
        return True

    def _choose_open_slot(self) -> bool:
        """Return whether to call in this cycle. Trains that have collided must not go on choosing alike."""
        random = hash((self._train, self._polls_without_slot, self._channels_tried)) >> _POOR_HASH_BITS
        self._polls_without_slot += 1
        self._slot = POLLED_SLOTS + random % OPEN_SLOTS
        # It calls at its first poll, and after that at half of them.
        return self._polls_without_slot == 1 or random // OPEN_SLOTS % 2 == 0

    def _transmit(self, burst: bytes) -> None:
        if self._tuning is not None:
            for end, frequency in zip(self._ends, self._tuning.frequencies, strict=True):
                end.send(bytes((frequency, self._tuning.code)) + burst)
