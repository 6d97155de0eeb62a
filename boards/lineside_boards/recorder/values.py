"""Ports' values as a recording holds them, in JSON."""

from collections.abc import Mapping
from typing import Any

from lineside_boards.recorder.tap import Checkpoint, Driven, Latched, Record
from lineside_hal.payloads import Value as Value
from lineside_hal.payloads import plain as plain
from lineside_hal.ports import Nanos
from lineside_hal.spec import ITEM_INPUTS, Kind


def storable(kinds: Mapping[str, Kind], record: Record) -> Record:
    """Return what the tap emitted, with nothing in it that JSON cannot hold."""
    match record:
        case Latched(at, inputs) if inputs:
            lists = {
                name: [kinds[name].payload.to_recording(item, at) for item in items]
                for name, items in inputs.items()
                if kinds.get(name) in ITEM_INPUTS
            }
            return Latched(at, inputs | lists)
        case Driven(outputs) if outputs:
            return record._replace(outputs=[(name, plain(value)) for name, value in outputs])
        case Checkpoint(levels=levels):
            return record._replace(levels=levels | {n: plain(v) for n, v in levels.items() if n in kinds})
    return record


def revived(kind: Kind, item: Any, now: Nanos) -> object:
    """Return a recorded pulse or message, as its port gives it."""
    return kind.payload.from_recording(item, now)
