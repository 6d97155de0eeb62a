"""What drivers, staff and controllers do."""

from functools import partial

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import from_s
from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
from lineside_hil.scripting.targets import find
from lineside_hil.simulation.world import World
from lineside_hil.systems.gsmr.cab import Cab
from lineside_hil.systems.gsmr.network.parties import Party
from lineside_hil.systems.gsmr.planning.line import Km
from lineside_hil.systems.gsmr.plant import Railway
from lineside_hil.systems.gsmr.standards import ALL_DRIVERS, Service, call_priority, group_priority


def _cab(world: World, plant: Railway, name: str, port: str) -> Cab:
    cab = find("train", name, plant.cabs)
    if not world.board(cab.name, needs=port).shows(port):
        raise InputError(f"{cab.name} has no {port} port")
    return cab


def _person(plant: Railway, name: str) -> Party:
    return find("handset or controller", name, plant.people).party


class Driver(Stimulus):
    """The driver of a train types a request on the cab radio's console."""

    lasts = False
    text: str = Field(max_length=1000)
    """The request, such as `call 1200`."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return partial(_cab(world, plant, self.target, "console").type, self.text)


class Talk(Stimulus):
    """A train's driver, a handset or a controller holds the talk button down in a group call."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        if self.target not in plant.people:
            return partial(
                _cab(world, plant, self.target, "press_to_talk").board.force, "press_to_talk", True
            )
        party = _person(plant, self.target)

        def begin() -> Undo:
            plant.network.groups.talk(party, True)
            return undo

        def undo() -> None:
            plant.network.groups.talk(party, False)

        return begin


class SendData(Stimulus):
    """The equipment on a train writes to the cab radio's `data` port, again and again."""

    text: str = Field(min_length=1, max_length=1000)
    """The text that is written each time."""
    every_s: float = Field(default=1, ge=0.1, le=3600)
    """The time from one write to the next."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        cab = _cab(world, plant, self.target, "data")

        def send() -> None:
            cab.send_data(self.text.encode(errors="replace"))
            again.set(world.scheduler.now + from_s(self.every_s))

        def begin() -> Undo:
            send()
            return again.cancel

        again = world.scheduler.timer(send)
        return begin


class Call(Stimulus):
    """A handset or a controller calls a number, and hangs up at `until_s`."""

    number: str = Field(pattern="^[0-9]{3,20}$")
    """The number that is dialled, of 3 to 20 digits."""
    priority: int | None = Field(default=None, ge=2, le=4)
    """The call's priority. If this is not set, the number decides it."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        party, exchange = _person(plant, self.target), plant.network.exchange
        priority = call_priority(self.number).value if self.priority is None else self.priority
        return lambda: partial(exchange.end, exchange.dial(party, self.number, priority))


class GroupCall(Stimulus):
    """A handset or a controller starts a call to a group, and ends it at `until_s`."""

    group: int = Field(default=ALL_DRIVERS, ge=200, le=599)
    """The group that is called."""
    broadcast: bool = False
    """Whether the call is a broadcast, in which only the originator talks."""
    km: Km | None = None
    """The place of a controller's call. A controller needs this key. A handset must not have it, because its
    call starts in its own cell.
    """

    def prepare(self, world: World, plant: Railway) -> Begin:
        party, groups = _person(plant, self.target), plant.network.groups
        if (party.mobile is None) == (self.km is None):
            raise InputError(
                "km says where a controller's call is; give it for a controller, and not for a handset"
            )
        service = Service.BROADCAST if self.broadcast else Service.GROUP
        call = service, self.group, group_priority(self.group).value

        def begin() -> Undo | None:
            if not (cell := party.mobile.cell if party.mobile else plant.network.cell_near(self.km or 0)):
                return None
            party.groups.add((service, self.group))
            return partial(end, groups.set_up(party, cell, call, lambda made: None))

        def end(abandon: Undo) -> None:
            abandon()
            for each in [
                each for each in groups.calls if each.originator is party and each.group == self.group
            ]:
                groups.end(each)

        return begin


class Text(Stimulus):
    """A handset or a controller sends a text message."""

    lasts = False
    number: str = Field(pattern="^[0-9]{3,20}$")
    """The number that the message goes to, of 3 to 20 digits."""
    text: str = Field(max_length=160)
    """The words of the message."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        party = _person(plant, self.target)
        return partial(plant.network.exchange.send_text, party, self.number, self.text, lambda is_taken: None)


ACTIONS: dict[str, type[Stimulus]] = {
    "driver": Driver,
    "talk": Talk,
    "send-data": SendData,
    "call": Call,
    "group-call": GroupCall,
    "text": Text,
}
