"""Takes away the monostable that makes a vital output lapse."""

from lineside_hal.sim.board import SimBoard


def permissions_never_lapse(mocker):
    mocker.patch.object(SimBoard, "_monostable", lambda self, spec: lambda _: self._drive(spec.name, True))
