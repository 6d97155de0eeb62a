"""What can go wrong on a band, and what people and trains can do on it."""

from functools import partial
from typing import Any, ClassVar, Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hil.inputs import frame_from_hex
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.tren_tierra.network import Network
from lineside_hil.systems.tren_tierra.standard import TELEGRAM_FSK
from lineside_hil.world import World


class _PostFault(Stimulus):
    """Lays `fixed`, and the fault's own keys, over the post's `Conditions`."""

    fixed: ClassVar[dict[str, Any]] = {}

    def conditions(self) -> dict[str, Any]:
        return self.fixed | self.model_dump(exclude=set(Stimulus.model_fields), exclude_none=True)

    def prepare(self, world: World, plant: Network) -> Begin:
        return partial(plant.post(self.target).impose, **self.conditions())


class DoorOpen(_PostFault):
    fixed: ClassVar = {"door_open": True}


class MainsFailure(_PostFault):
    fixed: ClassVar = {"mains": False}


class Antenna(_PostFault):
    vswr: float = Field(default=6, ge=1, le=100)


class RfPower(_PostFault):
    forward_w: float = Field(default=1, ge=0, le=100)


class Supply(_PostFault):
    supply_v: float = Field(default=12, ge=0, le=30)


class Battery(_PostFault):
    battery_v: float = Field(default=10.5, ge=0, le=30)


class Temperature(_PostFault):
    temperature_c: float = Field(default=70, ge=-60, le=150)


class Amplifier(_PostFault):
    loss_db: float = Field(default=10, ge=-12, le=90)

    def conditions(self) -> dict[str, Any]:
        return {"amplifier_loss_db": self.loss_db}


class ReceiverLevel(_PostFault):
    loss_db: float = Field(default=10, ge=-12, le=90)

    def conditions(self) -> dict[str, Any]:
        return {"receiver_loss_db": self.loss_db}


class ReceiverNoise(_PostFault):
    noise_db: float = Field(default=-18, ge=-45, le=6)

    def conditions(self) -> dict[str, Any]:
        return {"receiver_noise_db": self.noise_db}


class LineNoise(_PostFault):
    noise_db: float = Field(default=-20, ge=-90, le=6)

    def conditions(self) -> dict[str, Any]:
        return {"line_noise_db": self.noise_db}


class LineCut(_PostFault):
    pair: Literal["transmit", "receive", "both"] = "both"

    def conditions(self) -> dict[str, Any]:
        return self._on_pairs("cut", True)

    def _on_pairs(self, condition: str, value: object) -> dict[str, Any]:
        return {
            f"{pair}_{condition}": value for pair in ("transmit", "receive") if self.pair in (pair, "both")
        }


class LineLoss(LineCut):
    loss_db: float = Field(default=10, ge=-12, le=90)

    def conditions(self) -> dict[str, Any]:
        return self._on_pairs("loss_db", self.loss_db)


class CorruptReplies(_PostFault):
    flipped_bit: int = Field(default=40, ge=0, le=55)

    def prepare(self, world: World, plant: Network) -> Begin:
        world.simulated(plant.post(self.target).boards["supervision"])
        return super().prepare(world, plant)


class WrongTotal(_PostFault):
    total: int = Field(ge=0, le=79)

    def prepare(self, world: World, plant: Network) -> Begin:
        if "total_units" not in plant.post(self.target).supervision.specs:
            raise InputError(f"{self.target} has no switches for the total; change its settings instead")
        return super().prepare(world, plant)


class PostDead(Stimulus):
    def prepare(self, world: World, plant: Network) -> Begin:
        post = plant.post(self.target)
        for name in post.boards.values():
            world.board(name, needs="power")
        return post.switch_off


class Call(Stimulus):
    emergency: bool = False

    def prepare(self, world: World, plant: Network) -> Begin:
        band, train = plant.train(self.target)
        if train.cab is not None:
            return self._from_the_cab(world, train.cab.name)

        def begin() -> Undo:
            hang_up = train.call(self.emergency)
            band.air.update()

            def end() -> None:
                hang_up()
                band.air.update()

            return end

        return begin

    def _from_the_cab(self, world: World, name: str) -> Begin:
        board = world.board(name, needs="emergency" if self.emergency else "call_button")
        if self.emergency:
            return partial(board.force, "emergency", True)

        def begin() -> Undo:
            board.put("call_button", world.scheduler.now)
            return lambda: board.put("end_button", world.scheduler.now)

        return begin


class Speak(Stimulus):
    def prepare(self, world: World, plant: Network) -> Begin:
        plant.voices(self.target)
        band = plant.band_of(self.target)
        if self.target != band.name and plant.train(self.target)[1].cab is None:
            raise InputError(f"{self.target} has no mobile, and speaks only in its call; give it a number")
        return partial(band.speak, self.target)


class SendFrame(Stimulus):
    """A test set clipped on to one of the pairs at the centre."""

    lasts = False
    pair: Literal["transmit", "receive"] = "transmit"
    frame: str

    def prepare(self, world: World, plant: Network) -> Begin:
        band = plant.band(self.target)
        return partial(band.test_sets[self.pair].send, TELEGRAM_FSK, frame_from_hex(self.frame, TELEGRAM_FSK))


FAULTS: dict[str, type[Stimulus]] = {
    "rf-power": RfPower,
    "antenna": Antenna,
    "line-loss": LineLoss,
    "line-cut": LineCut,
    "line-noise": LineNoise,
    "amplifier": Amplifier,
    "receiver-level": ReceiverLevel,
    "receiver-noise": ReceiverNoise,
    "supply": Supply,
    "battery": Battery,
    "mains-failure": MainsFailure,
    "door-open": DoorOpen,
    "temperature": Temperature,
    "post-dead": PostDead,
    "wrong-total": WrongTotal,
    "corrupt-replies": CorruptReplies,
}
ACTIONS: dict[str, type[Stimulus]] = {"call": Call, "speak": Speak, "send-frame": SendFrame}
