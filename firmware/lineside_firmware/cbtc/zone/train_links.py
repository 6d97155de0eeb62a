"""A vital link to each train that calls, through whichever radio cell controller carried its last message."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from lineside_firmware.blocks import Message, VitalLink, addresses
from lineside_firmware.cbtc.network import MAX_TRAIN, Fan
from lineside_firmware.cbtc.timing import AUTHORITY_NS, GROUND_NS
from lineside_firmware.runtime import Kept, Part, Scratch
from lineside_hal.ports import Key, Nanos

_FORGET_NS = 2 * AUTHORITY_NS
"""The link to a train is dropped once the train has been silent for longer than this."""
_ANSWERED_REJECTIONS = {"late"}
"""A message that came late is not believed. It is still answered, so that the train's next one can be."""


class _TrainLink(Part):
    """The vital link to one train. It is also that link's port: the train's share of the radio."""

    valid = True

    link: Annotated[VitalLink, Kept("link")]
    radio: Annotated[int, Kept("radio")]
    """Which of the radio cell controllers carried the train's last message."""
    heard_at: Annotated[Nanos, Kept("heard_at")]
    received: Annotated[Sequence[bytes], Scratch()]

    def __init__(self, radios: Sequence[Fan], key: Key, own_id: int, train: int, now: Nanos) -> None:
        self._radios = radios
        self.link = VitalLink(self, key, own=own_id, peer=train, timeout_ns=GROUND_NS, now=now, pair=True)

    def send(self, message: bytes, /) -> None:
        self._radios[self.radio].send(message)


class TrainLinks(Part):
    """A zone controller's links to the trains."""

    _links: Annotated[dict[int, _TrainLink], Kept("links", make=lambda self, train: self._open(train, now=0))]

    def __init__(self, radios: Sequence[Fan], key: Key, own_id: int) -> None:
        self._radios, self._key, self._own_id = radios, key, own_id
        self._links = {}

    def receive(self, now: Nanos) -> Iterator[tuple[int, Message | None]]:
        """Yield each train that needs an answer, with its message.

        A train that has only just met this unit has no message that can be believed yet.
        """
        for number, radio in enumerate(self._radios):
            for datagram in radio.received:
                train, _ = addresses(datagram)
                if not 0 < train <= MAX_TRAIN:
                    continue
                caller = self._links.get(train) or self._open(train, now)
                caller.received = (datagram,)
                messages = caller.link.receive(now)
                if messages or _ANSWERED_REJECTIONS.issuperset(caller.link.rejected):
                    self._links[train], caller.radio, caller.heard_at = caller, number, now
                    yield train, messages[0] if messages else None
        for train in [train for train, each in self._links.items() if now - each.heard_at > _FORGET_NS]:
            del self._links[train]

    def send(self, train: int, data: bytes, now: Nanos) -> None:
        self._links[train].link.send(data, now)

    def _open(self, train: int, now: Nanos) -> _TrainLink:
        return _TrainLink(self._radios, self._key, self._own_id, train, now)
