"""The radio cell controller. It polls the trains of each of its cells, and carries their messages unread."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from lineside_firmware.blocks import Message, addresses
from lineside_firmware.cbtc.line.parts import Channel, Name
from lineside_firmware.cbtc.messages import from_json, to_json
from lineside_firmware.cbtc.network import MAX_TRAIN, SUPERVISOR, Fan, link_id, units_of
from lineside_firmware.cbtc.radio import frames
from lineside_firmware.cbtc.radio.cycle import CYCLE_NS, GROUND_FRAMES, POLL_FRAMES, POLLED_SLOTS, Poll
from lineside_firmware.cbtc.unit import GroundPorts, Unit, UnitParams
from lineside_hal.ports import Batched, Datagrams, Nanos

_PATIENCE_NS = 6 * CYCLE_NS
"""A train that has not answered for this long loses its slot."""


@dataclass(frozen=True)
class CellPorts:
    radio: Annotated[Datagrams, Batched()]


@dataclass(frozen=True)
class RadioCellsPorts(GroundPorts):
    cells: Mapping[str, CellPorts]


class CellEntry(Channel):
    zone: Name
    """Whose controller a train should call, if it does not know where it is."""


class RadioCellsParams(UnitParams):
    zone: str = ""
    cells: dict[str, CellEntry] = Field(default_factory=dict)
    reaches: list[Name] = Field(default_factory=list)
    """The zones to whose controllers its trains may report."""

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


class RadioCells(Unit):
    ports: RadioCellsPorts
    params: RadioCellsParams

    def prepare(self, now: Nanos) -> None:
        self._slots = {cell: [0] * POLLED_SLOTS for cell in self.params.cells}
        self._heard_at: dict[int, Nanos] = {}
        self._waiting: dict[int, bytes] = {}
        """The newest message for each train, as frames."""
        self._cycles, self._due = 0, now
        self._full: set[str] = set()

    def take_over(self, inherited: Message | None, now: Nanos) -> None:
        self._supervisor = self.connect(self.ports, SUPERVISOR, now)
        names = [f"zc-{zone}" for zone in self.params.reaches]
        self._zones = {link_id(name): Fan(self.ports.peers, name) for name in names}
        self._due = now
        if inherited is not None:
            self._slots |= {
                cell: slots for cell, slots in from_json(inherited.data).items() if cell in self._slots
            }
            self._heard_at = {train: now for slots in self._slots.values() for train in slots if train}

    def work(self, now: Nanos) -> bytes:
        for cell in self._slots:
            for datagram in self._uplinks(cell):
                train, zone = addresses(datagram)
                if 0 < train <= MAX_TRAIN and zone in self._zones:
                    self._zones[zone].send(datagram)
                    self._place(train, cell, now)
        for fan in self._zones.values():
            for datagram in fan.received:
                if (train := addresses(datagram)[1]) in self._heard_at:
                    self._waiting[train] = frames.wrap(datagram)
        if now >= self._due:
            self._due += CYCLE_NS * (1 + (now - self._due) // CYCLE_NS)
            self._poll(now)
        self.wake_at(self._due)
        if message := self._supervisor.hear(now):
            self.stand_down_if(from_json(message.data), now)
        self._supervisor.tell((self.number, self.has_spare), now)
        return to_json(self._slots)

    def describe(self, now: Nanos) -> str:
        polled = {
            cell: " ".join(str(train) for train in slots if train) for cell, slots in self._slots.items()
        }
        return "\n".join(f"cell {cell}: {trains or 'no train'}" for cell, trains in polled.items())

    def _uplinks(self, cell: str) -> Iterator[bytes]:
        """The radio gives each burst after its slot's number, once for each frequency that it came on."""
        copies: dict[bytes, list[bytes]] = {}
        for burst in self.ports.cells[cell].radio.received:
            copies.setdefault(burst[:1], []).append(burst[1:])
        for each in copies.values():
            if datagram := frames.unwrap(each, 0, len(each[0]) // frames.FRAME_BYTES):
                yield datagram

    def _place(self, train: int, cell: str, now: Nanos) -> None:
        if train not in (slots := self._slots[cell]):
            self._drop(train)
            if 0 not in slots:
                if cell not in self._full:
                    self.log(
                        "cell-full", f"{cell}: train {train} must wait for one of its {POLLED_SLOTS} slots"
                    )
                self._full.add(cell)
                return
            self._full.discard(cell)
            slots[slots.index(0)] = train
        self._heard_at[train] = now

    def _drop(self, train: int) -> None:
        self._heard_at.pop(train, None)
        for slots in self._slots.values():
            if train in slots:
                slots[slots.index(train)] = 0

    def _poll(self, now: Nanos) -> None:
        for train in [train for train, at in self._heard_at.items() if now - at > _PATIENCE_NS]:
            self._drop(train)
            self._waiting.pop(train, None)
        self._cycles += 1
        for cell, slots in self._slots.items():
            entry, bursts = self.params.cells[cell], self._share_out(slots)
            first, second = entry.frequencies
            counts = [len(burst) // frames.FRAME_BYTES for burst in bursts]
            poll = Poll((first, second), entry.code, link_id(f"zc-{entry.zone}"), slots, counts)
            self.ports.cells[cell].radio.send(
                b"".join((bytes((first, second, entry.code)), poll.encode(), *bursts))
            )

    def _share_out(self, slots: list[int]) -> list[bytes]:
        """What does not fit waits. The first slot to be served moves on each cycle, so none starves."""
        bursts, room = [b""] * POLLED_SLOTS, (GROUND_FRAMES - POLL_FRAMES) * frames.FRAME_BYTES
        for turn in range(self._cycles, self._cycles + POLLED_SLOTS) if any(slots) else ():
            slot = turn % POLLED_SLOTS
            if slots[slot] in self._waiting and len(self._waiting[slots[slot]]) <= room:
                bursts[slot] = self._waiting.pop(slots[slot])
                room -= len(bursts[slot])
        return bursts
