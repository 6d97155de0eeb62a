"""A voice-frequency cable."""

from lineside_hal.sim.medium import Medium, Node


class Pair:
    """One pair of one section, with the amplifier at its far end that makes up the cable's loss."""

    def __init__(self, medium: Medium, origin: Node, end: Node, loss_db: float, noise_db: float) -> None:
        self._link = medium.link(origin, end)
        self._noise = medium.source(end)
        self._loss_db = loss_db
        self._noise_db = noise_db
        self.adjust()

    @property
    def gain(self) -> float:
        return self._link.gain

    def adjust(
        self,
        *,
        amplified: bool = True,
        cut: bool = False,
        extra_loss_db: float = 0,
        noise_db: float | None = None,
    ) -> None:
        """Set the loss and the noise of the line.

        An amplifier with no power is bypassed, so the cable's own loss shows.
        """
        shortfall_db = 0 if amplified else self._loss_db
        self._link.set(None if cut else -extra_loss_db - shortfall_db)
        self._noise.background("noise", (self._noise_db if noise_db is None else noise_db) - shortfall_db)
