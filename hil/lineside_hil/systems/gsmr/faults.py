"""What can go wrong at a site, in the network and in a modem."""

from typing import Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import SECOND
from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
from lineside_hil.scripting.targets import adding, find, together
from lineside_hil.simulation.world import World
from lineside_hil.systems.gsmr.network.cells import Channel
from lineside_hil.systems.gsmr.plant import Railway
from lineside_hil.systems.gsmr.site.equipped import RECTIFIERS, EquippedSite


class _AtBoard(Stimulus):
    def site(self, plant: Railway) -> EquippedSite:
        if not isinstance(site := find("site", self.target, plant.sites), EquippedSite):
            raise InputError(f"{self.target} has no board; add it to the scenario's sites")
        return site


class SupplyFailure(_AtBoard):
    """At a site with a board, one supply fails or gives a wrong voltage."""

    supply: Literal["feeder", "catenary"]
    """The supply that fails."""
    volts: float = Field(default=0, ge=0, le=400)
    """The voltage that it gives during the fault."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = self.site(plant)
        return together(
            adding(float(self.volts), site.supplies.each[self.supply].forced_v), then=site.refresh
        )


class StuckContactor(_AtBoard):
    """At a site with a board, one supply's contactor sticks."""

    supply: Literal["feeder", "catenary"]
    """The supply whose contactor sticks."""
    stuck: Literal["welded", "open"] = "welded"
    """A `welded` contactor does not open, and an `open` one does not close."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = self.site(plant)
        return together(adding(str(self.stuck), site.supplies.each[self.supply].faults), then=site.refresh)


class EquipmentFailure(_AtBoard):
    """At a site with a board, one unit of equipment fails."""

    unit: str
    """The unit: a transceiver (`trx1`, `trx2` and so on), `spare`, `rectifier1`, `rectifier2`, `inverter` or
    `master-unit`.
    """

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = self.site(plant)
        units = dict.fromkeys(site.transceivers.sending, site.transceivers.failed)
        units |= dict.fromkeys((*RECTIFIERS, "inverter", "master-unit"), site.faults)
        return together(adding(self.unit, find("unit", self.unit, units)), then=site.refresh)


class AgedBattery(_AtBoard):
    """At a site with a board, the battery loses part of its capacity for the rest of the run."""

    lasts = False
    share: float = Field(default=0.7, ge=0.01, le=1)
    """The share of its capacity that the battery keeps."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = self.site(plant)
        return lambda: setattr(site.battery, "health", self.share)


class CentreUnreachable(_AtBoard):
    """The reports of a site with a board do not reach the operations centre."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding("centre", self.site(plant).faults)


class FibreCut(Stimulus):
    """At any site, one of the ring's fibres is cut."""

    side: Literal["main", "reverse"] = "main"
    """Whether it is the fibre that brings the site's main E1, or the one that brings its reverse E1."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = find("site", self.target, plant.sites)
        span = site.ring.index(site) + (self.side == "reverse")
        return together(adding(span, site.cuts), then=site.refresh_ring)


class WeakSite(Stimulus):
    """At any site, all the antennas and repeaters give a weaker signal."""

    loss_db: float = Field(default=40, gt=0, le=200)
    """How much weaker the signal is."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = find("site", self.target, plant.sites)
        return together(adding(float(self.loss_db), site.losses_db), then=site.refresh)


class RepeaterFailure(Stimulus):
    """A repeater stops transmitting."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = find(
            "repeater", self.target, {name: each for each in plant.sites.values() for name in each.repeaters}
        )
        return together(adding(self.target, site.dead_repeaters), then=site.refresh)


class FullCell(Stimulus):
    """In a cell, other users take each channel that is free, and any that comes free later."""

    priority: int = Field(default=4, ge=0, le=4)
    """The priority of those users' calls."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        cell = find("cell", self.target, plant.network.cells)
        taken: list[Channel | None] = []

        def fill() -> None:
            while cell.free > 0:
                taken.append(cell.take(self.priority, lambda cause: None))
            again.set(world.scheduler.now + SECOND)

        def begin() -> Undo:
            fill()
            return undo

        def undo() -> None:
            again.cancel()
            for channel in filter(None, taken):
                channel.release()

        again = world.scheduler.timer(fill)
        return begin


class RadioLoss(Stimulus):
    """A train or a handset hears no cell, and no cell hears it."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        parties = plant.network.directory.parties
        mobile = find(
            "train or handset", self.target, {n: each.mobile for n, each in parties.items() if each.mobile}
        )
        return adding(self, mobile.shields)


class NoAnswer(Stimulus):
    """A handset or a controller answers no call, and joins no group call."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(self, find("handset or controller", self.target, plant.people).absences)


class ModemReset(Stimulus):
    """A train's modem restarts, and loses its settings."""

    lasts = False

    def prepare(self, world: World, plant: Railway) -> Begin:
        return find("train", self.target, plant.cabs).modem.restart


class ModemHang(Stimulus):
    """A train's modem stops answering, until its reset pin is pulsed or the fault ends."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        modem = find("train", self.target, plant.cabs).modem

        def begin() -> Undo:
            modem.is_hung = True
            return lambda: setattr(modem, "is_hung", False)

        return begin


class ModemQuirk(Stimulus):
    """A train's modem misbehaves in one way."""

    quirk: Literal["split", "echo", "chatter", "errors", "mute"]
    """With `split`, its lines arrive in pieces. With `echo`, its echo stays on. With `chatter`, it sends
    unsolicited results in the middle of a command. With `errors`, one command in five fails. With `mute`, it
    sends no unsolicited results.
    """

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(str(self.quirk), find("train", self.target, plant.cabs).modem.quirks)


FAULTS: dict[str, type[Stimulus]] = {
    "supply-failure": SupplyFailure,
    "stuck-contactor": StuckContactor,
    "equipment-failure": EquipmentFailure,
    "aged-battery": AgedBattery,
    "centre-unreachable": CentreUnreachable,
    "fibre-cut": FibreCut,
    "weak-site": WeakSite,
    "repeater-failure": RepeaterFailure,
    "full-cell": FullCell,
    "radio-loss": RadioLoss,
    "no-answer": NoAnswer,
    "modem-reset": ModemReset,
    "modem-hang": ModemHang,
    "modem-quirk": ModemQuirk,
}
