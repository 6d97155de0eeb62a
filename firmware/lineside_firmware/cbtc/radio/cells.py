"""The radio cell controller, which polls the trains of its cells and carries their messages unread."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from lineside_firmware.blocks import addresses
from lineside_firmware.cbtc.ground_messages import PairStatus, StandDown
from lineside_firmware.cbtc.line.parts import Channel, Name
from lineside_firmware.cbtc.network import MAX_TRAIN, SUPERVISOR, Fan, Peer, link_id, units_of
from lineside_firmware.cbtc.packing import unpack
from lineside_firmware.cbtc.radio import frames
from lineside_firmware.cbtc.radio.cycle import (
    CYCLE_NS,
    FREE_SLOT,
    GROUND_FRAMES,
    POLL_FRAMES,
    POLLED_SLOTS,
    Poll,
)
from lineside_firmware.cbtc.unit import GroundPorts, Inherited, Unit, UnitParams
from lineside_firmware.runtime import Kept, event
from lineside_hal.ports import Batched, Datagrams, Nanos

_PATIENCE_NS = 6 * CYCLE_NS
"""A train that has not answered for this long loses its slot."""


@dataclass(frozen=True)
class CellPorts:
    """The port to one cell's radio."""

    radio: Annotated[Datagrams, Batched()]


@dataclass(frozen=True)
class RadioCellsPorts(GroundPorts):
    """The ports of a radio cell controller."""

    cells: Mapping[str, CellPorts]


class CellEntry(Channel):
    """One radio cell: its channel and its zone."""

    zone: Name
    """The zone whose controller a train should call, if it does not know where it is."""


class RadioCellsParams(UnitParams):
    """The settings of a radio cell controller."""

    zone: str = ""
    """The zone after which this pair is named."""
    cells: dict[str, CellEntry] = Field(default_factory=dict)
    """Each cell that it runs, by name, with its `frequencies`, its `code` and its `zone`."""
    reaches: list[Name] = Field(default_factory=list)
    """The zones to whose controllers its trains may report. Each cell's zone must be one of them."""

    @model_validator(mode="after")
    def _reaches_each_cells_zone(self) -> Self:
        for name, cell in self.cells.items():
            if cell.zone not in self.reaches:
                raise ValueError(f"cells.{name}.zone is {cell.zone!r}; allowed: one that is in reaches")
        return self

    @property
    def pair(self) -> str:
        return f"wcc-{self.zone}"

    @property
    def peers(self) -> list[str]:
        return units_of([SUPERVISOR, *(f"zc-{zone}" for zone in self.reaches)])


class RadioCellsHandover(NamedTuple):
    """What a successor needs in order to go on polling the same trains."""

    slots: dict[str, list[int]]
    """For each cell, the number of the train in each polled slot."""


class RadioCells(Unit[RadioCellsHandover]):
    """One unit of the pair that runs some radio cells."""

    STATE_VERSION = 1
    HANDOVER = RadioCellsHandover

    ports: RadioCellsPorts
    params: RadioCellsParams

    _supervisor: Annotated[
        Peer, Kept("supervisor", make=lambda unit, _: unit.connect(unit.ports, SUPERVISOR, now=0))
    ]
    _slots: Annotated[dict[str, list[int]], Kept("slots")]
    _heard_at: Annotated[dict[int, Nanos], Kept("heard_at")]
    """When each train that has a slot was last heard."""
    _waiting: Annotated[dict[int, bytes], Kept("waiting")]
    """The newest message for each train, as frames."""
    _cycles: Annotated[int, Kept("cycles")]
    _poll_due: Annotated[Nanos, Kept("poll_due")]
    _full_cells: Annotated[set[str], Kept("full_cells")]
    """Those that have been logged as full."""

    def prepare(self, now: Nanos) -> None:
        names = [f"zc-{zone}" for zone in self.params.reaches]
        self._zone_controllers = {link_id(name): Fan(self.ports.peers, name) for name in names}
        self._slots = {cell: [FREE_SLOT] * POLLED_SLOTS for cell in self.params.cells}
        self._heard_at = {}
        self._waiting = {}
        self._cycles, self._poll_due = 0, now
        self._full_cells = set()

    def take_over(self, inherited: Inherited[RadioCellsHandover] | None, now: Nanos) -> None:
        self._supervisor = self.connect(self.ports, SUPERVISOR, now)
        self._poll_due = now
        for cell, slots in inherited.state.slots.items() if inherited else ():
            if cell in self._slots and len(slots) == POLLED_SLOTS:
                self._slots[cell] = slots
        self._heard_at = {train: now for slots in self._slots.values() for train in _trains_in(slots)}

    def work(self, now: Nanos) -> RadioCellsHandover:
        self._carry_from_trains(now)
        self._queue_for_trains()
        if now >= self._poll_due:
            self._poll_due += CYCLE_NS * (1 + (now - self._poll_due) // CYCLE_NS)
            self._poll(now)
        self.wake_at(self._poll_due)
        if message := self._supervisor.hear(now):
            self.stand_down_if(unpack(StandDown, message.data).unit, now)
        self._supervisor.tell(PairStatus(self.unit_id, self.has_spare), now)
        return RadioCellsHandover(self._slots)

    def describe(self, now: Nanos) -> str:
        polled = {cell: " ".join(map(str, _trains_in(slots))) for cell, slots in self._slots.items()}
        return "\n".join(f"cell {cell}: {trains or 'no train'}" for cell, trains in polled.items())

    def _carry_from_trains(self, now: Nanos) -> None:
        for cell in self._slots:
            for datagram in self._datagrams_from(cell):
                train, zone_controller = addresses(datagram)
                if 0 < train <= MAX_TRAIN and zone_controller in self._zone_controllers:
                    self._zone_controllers[zone_controller].send(datagram)
                    self._give_slot(train, cell, now)

    def _queue_for_trains(self) -> None:
        for zone_controller in self._zone_controllers.values():
            for datagram in zone_controller.received:
                _, train = addresses(datagram)
                if train in self._heard_at:
                    self._waiting[train] = frames.wrap(datagram)

    def _datagrams_from(self, cell: str) -> Iterator[bytes]:
        """Yield what a cell has heard. Its radio gives a slot's number and its burst, for each frequency."""
        copies_by_slot: dict[bytes, list[bytes]] = {}
        for received in self.ports.cells[cell].radio.received:
            slot, burst = received[:1], received[1:]
            copies_by_slot.setdefault(slot, []).append(burst)
        for copies in copies_by_slot.values():
            if datagram := frames.unwrap(copies, 0, len(copies[0]) // frames.FRAME_BYTES):
                yield datagram

    def _give_slot(self, train: int, cell: str, now: Nanos) -> None:
        """Keep or find a slot in that cell for a train that has just been heard there."""
        if train not in (slots := self._slots[cell]):
            self._free_slot(train)
            if FREE_SLOT not in slots:
                if cell not in self._full_cells:
                    self._cell_full(cell, train)
                self._full_cells.add(cell)
                return
            self._full_cells.discard(cell)
            slots[slots.index(FREE_SLOT)] = train
        self._heard_at[train] = now

    def _free_slot(self, train: int) -> None:
        self._heard_at.pop(train, None)
        for slots in self._slots.values():
            if train in slots:
                slots[slots.index(train)] = FREE_SLOT

    def _poll(self, now: Nanos) -> None:
        for train in [train for train, at in self._heard_at.items() if now - at > _PATIENCE_NS]:
            self._free_slot(train)
            self._waiting.pop(train, None)
        self._cycles += 1
        for cell, slots in self._slots.items():
            entry, bursts = self.params.cells[cell], self._bursts_for(slots)
            first, second = entry.frequencies
            poll = Poll(
                frequencies=(first, second),
                code=entry.code,
                zone_controller=link_id(f"zc-{entry.zone}"),
                trains=slots,
                frame_counts=[len(burst) // frames.FRAME_BYTES for burst in bursts],
            )
            tuning = bytes((first, second, entry.code))
            self.ports.cells[cell].radio.send(b"".join((tuning, poll.encode(), *bursts)))

    def _bursts_for(self, slots: list[int]) -> list[bytes]:
        """Take the message that waits for each slot's train. One that does not fit goes on waiting.

        The first slot to be served moves on with each cycle, so that no train starves.
        """
        bursts, room_bytes = [b""] * POLLED_SLOTS, (GROUND_FRAMES - POLL_FRAMES) * frames.FRAME_BYTES
        for turn in range(self._cycles, self._cycles + POLLED_SLOTS) if any(slots) else ():
            train = slots[slot := turn % POLLED_SLOTS]
            if train in self._waiting and len(self._waiting[train]) <= room_bytes:
                bursts[slot] = self._waiting.pop(train)
                room_bytes -= len(bursts[slot])
        return bursts

    @event("cell-full")
    def _cell_full(self, cell: str, train: int) -> str:
        """A train has called in a cell whose slots are all taken. It gets no authority until one is free."""
        return f"{cell}: train {train} must wait for one of its {POLLED_SLOTS} slots"


def _trains_in(slots: list[int]) -> list[int]:
    return [train for train in slots if train != FREE_SLOT]
