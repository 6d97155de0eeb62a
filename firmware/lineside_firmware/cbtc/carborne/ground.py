"""The train's link to the zone controller of wherever it is."""

from typing import Annotated, NamedTuple

from lineside_firmware.blocks import VitalLink
from lineside_firmware.cbtc.carborne.database import Database
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.carborne.radio import Radios
from lineside_firmware.cbtc.messages import Authority, Chunk, Order, Report, read_answer
from lineside_firmware.cbtc.network import link_id
from lineside_firmware.cbtc.timing import AUTHORITY_NS, GROUND_NS
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import Datagrams, Key, Nanos

_NOBODY = 0
"""No zone controller has this ID."""
_NO_ORDER = Order()


class GroundHandover(NamedTuple):
    """What a successor inherits from the ground."""

    authority: bytes
    """The authority as it came, since packing it again would round it again. It is empty if there is none."""
    age_ns: Nanos
    order: Order


class GroundLink(Part):
    """The vital link to the ground, and the authority and the order that last came over it."""

    order: Annotated[Order, Kept("order")]
    is_polled: Annotated[bool, Kept("is_polled")]
    """Whether the train may report in this cycle."""
    _radios: Annotated[Radios, Kept("radios")]
    _zone_controller: Annotated[int, Kept("zone_controller")]
    """The ID at the far end of the link."""
    _link: Annotated[VitalLink | None, Kept("link", make=lambda ground, _: ground._new_link(now=0))]
    _authority: Annotated[Authority | None, Kept("authority")]
    _packed_authority: Annotated[bytes, Kept("packed_authority")]
    _authority_sent_after: Annotated[Nanos, Kept("authority_sent_after")]

    def __init__(self, train: int, ends: tuple[Datagrams, Datagrams], key: Key, now: Nanos) -> None:
        self._train, self._key = train, key
        self._radios = Radios(train, ends, now)
        self._zone_controller, self._link = _NOBODY, None
        self._authority = None
        self._packed_authority, self._authority_sent_after = b"", now
        self.order = _NO_ORDER
        self.is_polled = False

    def listen(self, database: Database, fix: Fix, now: Nanos) -> None:
        """Take what the radios have heard. The position chooses the cell and the zone controller."""
        graph, is_placed = database.graph, fix.piece is not None
        poll = self._radios.listen(graph.cells[graph.cell_at(fix.at_m)] if is_placed else None, now)
        for message in self._link.receive(now) if self._link else ():
            answer = read_answer(message.data)
            if isinstance(answer, Chunk):
                self._authority = None
                database.take(answer)
            elif answer is not None and answer.line == database.fingerprint:
                self._take(answer, message.data, message.sent_after)
        self.is_polled = poll is not None
        if poll is not None and is_placed:
            self._call(link_id(f"zc-{graph.zones[graph.zone_at(fix.at_m)].name}"), now)
        elif poll is not None:
            self._call(poll.zone_controller, now)

    def authority(self, now: Nanos) -> Authority | None:
        """Return the last authority, unless it has expired."""
        return self._authority if now - self._authority_sent_after < AUTHORITY_NS else None

    def report(self, report: Report, now: Nanos) -> None:
        if self._link is not None:
            self._link.send(report.pack(), now)

    def handover(self, now: Nanos) -> GroundHandover:
        packed = self._packed_authority if self._authority else b""
        return GroundHandover(authority=packed, age_ns=now - self._authority_sent_after, order=self.order)

    def inherit(self, handover: GroundHandover, sent_after: Nanos) -> None:
        if isinstance(answer := read_answer(handover.authority), Authority):
            self._take(answer, handover.authority, sent_after - handover.age_ns)
        self.order = handover.order

    def _take(self, authority: Authority, packed: bytes, sent_after: Nanos) -> None:
        self._authority, self._packed_authority, self._authority_sent_after = authority, packed, sent_after
        # A zone controller that has not heard from the supervisor has no order to pass on.
        if authority.order != _NO_ORDER:
            self.order = authority.order

    def _call(self, zone_controller: int, now: Nanos) -> None:
        # A poll is not authenticated, and one that names this train must not halt it.
        if zone_controller not in (self._zone_controller, self._train):
            self._zone_controller = zone_controller
            self._link = self._new_link(now)

    def _new_link(self, now: Nanos) -> VitalLink:
        return VitalLink(
            self._radios,
            self._key,
            own=self._train,
            peer=self._zone_controller,
            timeout_ns=GROUND_NS,
            now=now,
            pair=True,
        )
