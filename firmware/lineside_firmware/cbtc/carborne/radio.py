"""CB-11 on the train: a radio at each end, as one port for the vital link."""

from collections.abc import Sequence

from lineside_firmware.cbtc.line.parts import Channel
from lineside_firmware.cbtc.radio import frames
from lineside_firmware.cbtc.radio.cycle import CYCLE_NS, OPEN_SLOTS, POLLED_SLOTS, Poll, read_poll
from lineside_hal.ports import Datagrams, Nanos

_SEARCH = tuple(((first, first + 2), code) for code in (1, 2, 3, 4) for first in (1, 2))
_LISTEN_NS = 4 * CYCLE_NS // 3
_GIVE_UP_NS = 4 * CYCLE_NS


class Radios:
    """A datagram to a radio is a frequency and a code, and then a slot and its frames, if there are any."""

    valid = True

    def __init__(self, train: int, ends: tuple[Datagrams, Datagrams], now: Nanos) -> None:
        self._train, self._ends = train, ends
        self.received: Sequence[bytes] = ()
        self._tuned: tuple[tuple[int, int], int] | None = None
        self._retune_at = now
        self._tries = self._calls = 0
        self._slot = 0

    def listen(self, channel: Channel | None, now: Nanos) -> Poll | None:
        """Return the poll, if one came that the train should answer. With no channel, it searches for one."""
        self.received, poll = (), None
        if copies := [end.received[-1] for end in self._ends if end.received]:
            poll = read_poll(copies)
        if poll is not None:
            self._retune_at = now + _GIVE_UP_NS
        if channel is not None:
            wanted = ((channel.frequencies[0], channel.frequencies[1]), channel.code)
        elif poll is not None:
            wanted = (poll.frequencies, poll.code)
        elif self._tuned is None or now >= self._retune_at:
            wanted, self._tries = _SEARCH[self._tries % len(_SEARCH)], self._tries + 1
        else:
            wanted = self._tuned
        is_answered = (
            poll is not None and self._read(poll, copies) and (poll.frequencies, poll.code) == wanted
        )
        # A radio that has been switched off and on must be told again.
        if wanted != self._tuned or now >= self._retune_at:
            self._tuned, self._retune_at = wanted, max(self._retune_at, now + _LISTEN_NS)
            self._transmit(b"")
        return poll if is_answered else None

    def send(self, message: bytes, /) -> None:
        self._transmit(bytes((self._slot,)) + frames.wrap(message))

    def _read(self, poll: Poll, copies: list[bytes]) -> bool:
        """Take any message, and return whether the train has a slot to answer in."""
        if self._train in poll.trains:
            self._slot, self._calls = poll.trains.index(self._train), 0
            if poll.counts[self._slot] and (message := poll.message_for(self._slot, copies)):
                self.received = (message,)
            return True
        # Trains that collide must not go on choosing alike.
        luck, self._calls = hash((self._train, self._calls, self._tries)) >> 8, self._calls + 1
        self._slot = POLLED_SLOTS + luck % OPEN_SLOTS
        return self._calls == 1 or luck // OPEN_SLOTS % 2 == 0

    def _transmit(self, burst: bytes) -> None:
        if self._tuned is not None:
            for end, frequency in zip(self._ends, self._tuned[0], strict=True):
                end.send(bytes((frequency, self._tuned[1])) + burst)
