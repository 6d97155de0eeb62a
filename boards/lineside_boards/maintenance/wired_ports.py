"""The file `wiring`: each port that has a pin, with all that a tester needs to try it."""

from typing import Any, NamedTuple

from lineside_boards.board import Board
from lineside_hal.payloads import plain
from lineside_hal.spec import Kind


class WiredPort(NamedTuple):
    """One port with a pin. Its fields are the keys of the file's JSON."""

    port: str
    number: int
    """Its place among the board's ports, which gives its identifier."""
    kind: str
    pins: list[str]
    bits: int
    safe: Any
    """An output's safe value. A heartbeat's is false."""
    needs_isolation: bool
    permissions: list[str]
    """The heartbeats without which the output does not act."""
    read_back: str | None
    """The input that reads the output back."""
    read_back_tolerance: float
    """How far that input may be from the output's value."""
    is_audio: bool
    limits: list[float] | None
    meter_tolerance: float | None
    meter_at: str


def wired_ports(board: Board) -> list[WiredPort]:
    specs, wires = board.specs(), board.wires
    heartbeats = [name for name in wires if specs[name].kind is Kind.HEARTBEAT]
    read_backs = {spec.read_back.output: name for name, spec in specs.items() if spec.read_back}
    return [
        WiredPort(
            port=name,
            number=number,
            kind=spec.kind.value,
            pins=wires[name].all_pins,
            bits=spec.bits,
            safe=False if spec.kind is Kind.HEARTBEAT else plain(spec.safe),
            needs_isolation=spec.is_guarded,
            permissions=[
                each
                for each in heartbeats
                if name in wires[each].enables or (spec.vital and each in spec.needs)
            ],
            read_back=read_backs.get(name),
            read_back_tolerance=(
                wires[read_backs[name]].tolerance if name in read_backs and spec.kind is Kind.PWM_OUT else 0
            ),
            is_audio=spec.signal is not None,
            limits=wires[name].limits,
            meter_tolerance=wires[name].meter_tolerance,
            meter_at=wires[name].meter_at,
        )
        for number, (name, spec) in enumerate(specs.items())
        if name in wires
    ]
