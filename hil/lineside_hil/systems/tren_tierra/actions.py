"""What people and trains can do on a band."""

from functools import partial
from typing import Literal

from lineside_boards.reading import InputError
from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
from lineside_hil.simulation.inputs import frame_from_hex
from lineside_hil.simulation.world import World
from lineside_hil.systems.tren_tierra.plant import Network
from lineside_hil.systems.tren_tierra.standard import TELEGRAM_FSK


class Call(Stimulus):
    """A train's driver presses the call button, and presses the end button at `until_s`."""

    emergency: bool = False
    """Whether the driver holds the emergency button in instead, until `until_s`."""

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
    """A person talks into the microphone: the driver of a train with a mobile, or a band's operator."""

    def prepare(self, world: World, plant: Network) -> Begin:
        plant.voices(self.target)
        band = plant.band_of(self.target)
        if self.target != band.name and plant.train(self.target)[1].cab is None:
            raise InputError(f"{self.target} has no mobile, and speaks only in its call; give it a number")
        return partial(band.speak, self.target)


class SendFrame(Stimulus):
    """A test set at the centre sends one frame on one of a band's pairs."""

    lasts = False
    pair: Literal["transmit", "receive"] = "transmit"
    """The pair on which the frame is sent."""
    frame: str
    """The frame, in hex."""

    def prepare(self, world: World, plant: Network) -> Begin:
        band = plant.band(self.target)
        return partial(band.test_sets[self.pair].send, TELEGRAM_FSK, frame_from_hex(self.frame, TELEGRAM_FSK))


ACTIONS: dict[str, type[Stimulus]] = {"call": Call, "speak": Speak, "send-frame": SendFrame}
