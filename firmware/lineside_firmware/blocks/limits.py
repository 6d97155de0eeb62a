"""Limits on a measurement."""

import math
from typing import Annotated

from lineside_firmware.runtime import Kept, Part


class Window(Part):
    """True while a measurement is outside its limits, or missing.

    Once true, it stays so until the measurement is back inside by `hysteresis`.
    """

    _outside: Annotated[bool, Kept("outside")]

    def __init__(self, low: float = -math.inf, high: float = math.inf, *, hysteresis: float) -> None:
        self._low = low
        self._high = high
        self._hysteresis = hysteresis
        self._outside = False

    def __call__(self, value: float | None) -> bool:
        margin = self._hysteresis if self._outside else 0
        self._outside = value is None or not self._low + margin <= value <= self._high - margin
        return self._outside
