"""What can go wrong at a site, in the network and in a modem."""

from typing import Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import SECOND
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.gsmr.network.cells import Channel
from lineside_hil.systems.gsmr.railway import Railway
from lineside_hil.systems.gsmr.site.equipped import RECTIFIERS, EquippedSite
from lineside_hil.targets import adding, find, together
from lineside_hil.world import World


class _AtBoard(Stimulus):
    def site(self, plant: Railway) -> EquippedSite:
        if not isinstance(site := find("site", self.target, plant.sites), EquippedSite):
            raise InputError(f"{self.target} has no board; add it to the scenario's sites")
        return site


class SupplyFailure(_AtBoard):
    supply: Literal["feeder", "catenary"]
    volts: float = Field(default=0, ge=0, le=400)

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = self.site(plant)
        return together(
            adding(float(self.volts), site.supplies.each[self.supply].forced_v), then=site.refresh
        )


class StuckContactor(_AtBoard):
    supply: Literal["feeder", "catenary"]
    stuck: Literal["welded", "open"] = "welded"

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = self.site(plant)
        return together(adding(str(self.stuck), site.supplies.each[self.supply].faults), then=site.refresh)


class EquipmentFailure(_AtBoard):
    unit: str

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = self.site(plant)
        units = dict.fromkeys(site.transceivers.sending, site.transceivers.failed)
        units |= dict.fromkeys((*RECTIFIERS, "inverter", "master-unit"), site.faults)
        return together(adding(self.unit, find("unit", self.unit, units)), then=site.refresh)


class AgedBattery(_AtBoard):
    lasts = False
    share: float = Field(default=0.7, ge=0.01, le=1)

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = self.site(plant)
        return lambda: setattr(site.battery, "health", self.share)


class CentreUnreachable(_AtBoard):
    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding("centre", self.site(plant).faults)


class FibreCut(Stimulus):
    side: Literal["main", "reverse"] = "main"

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = find("site", self.target, plant.sites)
        span = site.ring.index(site) + (self.side == "reverse")
        return together(adding(span, site.cuts), then=site.refresh_ring)


class WeakSite(Stimulus):
    loss_db: float = Field(default=40, gt=0, le=200)

    def prepare(self, world: World, plant: Railway) -> Begin:
        site = find("site", self.target, plant.sites)
        return together(adding(float(self.loss_db), site.losses_db), then=site.refresh)


class RepeaterFailure(Stimulus):
    def prepare(self, world: World, plant: Railway) -> Begin:
        site = find(
            "repeater", self.target, {name: each for each in plant.sites.values() for name in each.repeaters}
        )
        return together(adding(self.target, site.dead_repeaters), then=site.refresh)


class FullCell(Stimulus):
    """Other users take each channel that is free, and any that comes free later."""

    priority: int = Field(default=4, ge=0, le=4)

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
    def prepare(self, world: World, plant: Railway) -> Begin:
        parties = plant.network.directory.parties
        mobile = find(
            "train or handset", self.target, {n: each.mobile for n, each in parties.items() if each.mobile}
        )
        return adding(self, mobile.shields)


class NoAnswer(Stimulus):
    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(self, find("handset or controller", self.target, plant.people).absences)


class ModemReset(Stimulus):
    lasts = False

    def prepare(self, world: World, plant: Railway) -> Begin:
        return find("train", self.target, plant.cabs).modem.restart


class ModemHang(Stimulus):
    """Until its reset pin is pulsed, or the fault ends."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        modem = find("train", self.target, plant.cabs).modem

        def begin() -> Undo:
            modem.is_hung = True
            return lambda: setattr(modem, "is_hung", False)

        return begin


class ModemQuirk(Stimulus):
    quirk: Literal["split", "echo", "chatter", "errors", "mute"]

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
