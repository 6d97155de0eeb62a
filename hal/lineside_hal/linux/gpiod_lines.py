"""GPIO lines through the kernel's character device."""

import errno
from collections.abc import Iterator
from pathlib import Path

import gpiod
from gpiod.line import Bias, Clock, Direction, Edge, Value

from lineside_hal.errors import DeviceError
from lineside_hal.linux.driver import denied
from lineside_hal.linux.gpio import Edges, LineRequest

DEV = Path("/dev")
PI_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
"""The chips behind the header of a Pi 5, a Pi 4, and every earlier one. Their numbers vary."""
EVENT_BUFFER = 1024
"""The most that the kernel allows."""

_BIASES = {"none": Bias.DISABLED, "pull-up": Bias.PULL_UP, "pull-down": Bias.PULL_DOWN}
_EDGES = {"level": Edge.BOTH, "rising": Edge.RISING, "falling": Edge.FALLING}
_NO_INTERRUPT = (errno.ENXIO, errno.ENODEV, errno.EOPNOTSUPP)
_VALUES = {False: Value.INACTIVE, True: Value.ACTIVE}


class GpiodLine:
    """A line that is claimed through gpiod.

    Each line has its own request, so that a chattering one cannot push out another's edges.
    """

    def __init__(self, path: Path, offset: int, settings: gpiod.LineSettings) -> None:
        self._request = gpiod.request_lines(
            str(path), {offset: settings}, consumer="lineside", event_buffer_size=EVENT_BUFFER
        )
        self._offset = offset
        self._has_edges = settings.edge_detection is not Edge.NONE
        self._sequence = 0

    def fileno(self) -> int | None:
        return self._request.fd if self._has_edges else None

    def edges(self) -> Edges:
        events = self._request.read_edge_events()
        # The kernel numbers each edge, in 32 bits, and drops the oldest when its buffer is full.
        lost = (events[-1].line_seqno - self._sequence - len(events)) % 2**32
        self._sequence = events[-1].line_seqno
        return Edges([event.timestamp_ns for event in events], lost)

    def read(self) -> bool:
        return self._request.get_value(self._offset) is Value.ACTIVE

    def write(self, level: bool) -> None:
        self._request.set_value(self._offset, _VALUES[level])

    def close(self) -> None:
        self._request.release()


class GpiodLines:
    """The lines of the GPIO chip with a label, or of every chip if there is no label.

    A pin is an offset on that chip, or the name of a line.
    """

    def __init__(self, label: str | None) -> None:
        self._label = label

    def load(self) -> None:
        """gpiod is always installed."""

    def inspect(self, pin: str) -> str:
        path, label, _ = self._find_free(pin)
        return f"{label} ({path})"

    def claim(self, pin: str, request: LineRequest) -> GpiodLine:
        path, _, offset = self._find_free(pin)
        if request.mode == "output":
            return GpiodLine(
                path, offset, gpiod.LineSettings(Direction.OUTPUT, output_value=_VALUES[request.level])
            )
        settings = gpiod.LineSettings(Direction.INPUT, _EDGES[request.mode], _BIASES[request.bias])
        settings.event_clock = Clock.MONOTONIC
        try:
            return GpiodLine(path, offset, settings)
        except OSError as error:
            if error.errno not in _NO_INTERRUPT:
                raise
        if request.mode != "level":
            raise DeviceError(
                "gpio-error", f"{pin} cannot report edges", "Move the pulse input to another line"
            )
        settings.edge_detection = Edge.NONE
        return GpiodLine(path, offset, settings)

    def _candidates(self, chips: dict[Path, str], pin: str) -> Iterator[tuple[Path, int | str]]:
        if self._label is not None and self._label not in chips.values():
            raise DeviceError(
                "gpio-error",
                f"no GPIO chip has the label {self._label!r}",
                f"Give one of: {', '.join(chips.values())}",
            )
        for path, label in chips.items():
            if self._label in (None, label):
                yield path, int(pin) if pin.isdecimal() else pin

    def _find_free(self, pin: str) -> tuple[Path, str, int]:
        chips, found = _chips(), []
        for path, line in self._candidates(chips, pin):
            with gpiod.Chip(str(path)) as chip:
                infos = map(chip.get_line_info, range(chip.get_info().num_lines))
                found += [(path, info) for info in infos if line in (info.offset, info.name)]
        if len(found) != 1:
            cause = f"{len(found)} lines match {pin}" if found else f"there is no line {pin}"
            fix = f"Give a chip and an offset. gpioinfo lists the lines of: {', '.join(chips.values())}"
            raise DeviceError("gpio-error", cause, fix)
        path, info = found[0]
        if info.used:
            raise DeviceError(
                "gpio-error",
                f"{pin} is in use by {info.consumer or 'a kernel driver'}",
                "Stop that program, remove the overlay that takes the line, or choose another line",
            )
        return path, chips[path], info.offset


class HeaderLines(GpiodLines):
    """GPIO0 to GPIO27. They are offsets on a Pi's chip or on the one given, and otherwise names."""

    def _candidates(self, chips: dict[Path, str], pin: str) -> Iterator[tuple[Path, int | str]]:
        label = self._label or next((label for label in PI_LABELS if label in chips.values()), None)
        return GpiodLines(label)._candidates(chips, pin.removeprefix("GPIO") if label else pin)


def _chips() -> dict[Path, str]:
    """Return the label of each GPIO chip. A Pi 5 keeps gpiochip4 as a link to gpiochip0."""
    labels = {}
    for path in sorted({path.resolve() for path in DEV.glob("gpiochip*")}):
        try:
            with gpiod.Chip(str(path)) as chip:
                labels[path] = chip.get_info().label
        except PermissionError:
            raise denied("gpio-error", path, "gpio") from None
    if not labels:
        raise DeviceError(
            "gpio-error",
            "this computer has no GPIO chip",
            "To try a board without hardware, use --backend sim",
        )
    return labels
