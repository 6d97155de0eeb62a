"""The train's link to the zone controller of wherever it is, and what that last said."""

from typing import Any

from lineside_firmware.blocks import VitalLink
from lineside_firmware.cbtc.carborne.database import Database
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.carborne.radio import Radios
from lineside_firmware.cbtc.messages import Authority, Chunk, Order, Report, read_answer
from lineside_firmware.cbtc.network import link_id
from lineside_firmware.cbtc.timing import AUTHORITY_NS, GROUND_NS
from lineside_hal.ports import Datagrams, Key, Nanos


class Ground:
    def __init__(self, train: int, ends: tuple[Datagrams, Datagrams], key: Key, now: Nanos) -> None:
        self._train, self._key = train, key
        self._radios = Radios(train, ends, now)
        self._link: VitalLink | None = None
        self._called = 0
        self._said, self._said_at = "", now
        self._authority: Authority | None = None
        self.order = Order()
        self.is_polled = False

    def listen(self, database: Database, fix: Fix, now: Nanos) -> None:
        graph, is_placed = database.graph, fix.piece is not None
        poll = self._radios.listen(graph.cells[graph.cell_at(fix.at_m)] if is_placed else None, now)
        for message in self._link.receive(now) if self._link else ():
            answer = read_answer(message.data)
            if isinstance(answer, Chunk):
                self._authority = None
                database.take(answer)
            elif answer is not None and answer.line == database.fingerprint:
                self._take(answer, message.data.hex(), message.sent_after)
        self.is_polled = poll is not None
        if poll is not None:
            self._call(
                link_id(f"zc-{graph.zones[graph.zone_at(fix.at_m)].name}")
                if is_placed
                else poll.zone_controller,
                now,
            )

    def authority(self, now: Nanos) -> Authority | None:
        return self._authority if now - self._said_at < AUTHORITY_NS else None

    def report(self, report: Report, now: Nanos) -> None:
        if self._link is not None:
            self._link.send(report.pack(), now)

    def state(self, now: Nanos) -> list[Any]:
        return [self._said if self._authority else "", now - self._said_at, self.order]

    def adopt(self, state: list[Any], sent_after: Nanos) -> None:
        said, age_ns, order = state
        if isinstance(answer := read_answer(bytes.fromhex(said)), Authority):
            self._take(answer, said, sent_after - age_ns)
        self.order = Order(*order)

    def _take(self, authority: Authority, said: str, at: Nanos) -> None:
        self._authority, self._said, self._said_at = authority, said, at
        # A zone controller that has not heard from the supervisor has no order to pass on.
        if authority.order != Order():
            self.order = authority.order

    def _call(self, zone_controller: int, now: Nanos) -> None:
        # A poll is not authenticated, and one that names this train must not halt it.
        if zone_controller not in (self._called, self._train):
            ends = {"own": self._train, "peer": zone_controller}
            self._link = VitalLink(self._radios, self._key, **ends, timeout_ns=GROUND_NS, now=now, pair=True)
            self._called = zone_controller
