"""A vital link to each train that calls, through whichever radio cell controller carried its last message."""

from collections.abc import Iterator, Sequence

from lineside_firmware.blocks import Message, VitalLink, addresses
from lineside_firmware.cbtc.network import MAX_TRAIN, Fan
from lineside_firmware.cbtc.timing import AUTHORITY_NS, GROUND_NS
from lineside_hal.ports import Key, Nanos


class _Call:
    """One train's share of the radio, as a port."""

    valid = True

    def __init__(self, radio: Fan) -> None:
        self.radio = radio
        self.received: Sequence[bytes] = ()
        self.at: Nanos = 0

    def send(self, message: bytes, /) -> None:
        self.radio.send(message)


class TrainLinks:
    def __init__(self, radios: list[Fan], key: Key, own: int) -> None:
        self._radios, self._key, self._own = radios, key, own
        self._links: dict[int, tuple[VitalLink, _Call]] = {}

    def receive(self, now: Nanos) -> Iterator[tuple[int, Message | None]]:
        """Each train that needs an answer. A train that has only just met this unit has no message yet."""
        for radio in self._radios:
            for datagram in radio.received:
                train, _ = addresses(datagram)
                if not 0 < train <= MAX_TRAIN:
                    continue
                link, call = self._links.get(train) or self._open(train, radio, now)
                call.received = (datagram,)
                messages = link.receive(now)
                if messages or set(link.rejected) <= {"late"}:
                    self._links[train], call.radio, call.at = (link, call), radio, now
                    yield train, messages[0] if messages else None
        for train in [train for train, (_, call) in self._links.items() if now - call.at > 2 * AUTHORITY_NS]:
            del self._links[train]

    def send(self, train: int, data: bytes, now: Nanos) -> None:
        self._links[train][0].send(data, now)

    def _open(self, train: int, radio: Fan, now: Nanos) -> tuple[VitalLink, _Call]:
        call = _Call(radio)
        return VitalLink(
            call, self._key, own=self._own, peer=train, timeout_ns=GROUND_NS, now=now, pair=True
        ), call
