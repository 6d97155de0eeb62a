"""Finds what a checkpoint forgets, by comparing restored controllers with ones that have run on."""

import dataclasses
import json
from collections import deque
from enum import Enum
from functools import partial
from types import FunctionType, MethodType

from lineside_boards.recorder.replay import Replay
from lineside_firmware.runtime import Derived, Params, Part, Runtime, Scratch
from lineside_firmware.runtime.state import marks_of


class CheckedReplay(Replay):
    """At each checkpoint that it runs through, it restores that one too, and notes how the two differ."""

    def __init__(self, recording):
        super().__init__(recording)
        self.forgotten = set()
        self.compared = 0

    def _play(self, player, segment, head):
        if player is getattr(self, "_running", None) and (restored := self._resume(segment, head)):
            self._compare(player, restored, f"format {segment.format}: ")
            if segment.format == 1:
                state = json.loads(json.dumps(player.tap.capture()))
                again = self._resume(
                    dataclasses.replace(segment, format=2), head.model_copy(update={"state": state})
                )
                self._compare(player, again, "format 2: ")
        self._running = player
        super()._play(player, segment, head)

    def _compare(self, running, restored, heading):
        self.compared += 1
        if restored is not None:
            both = (dict(each.tap.runtime.controllers) for each in (running, restored))
            self.forgotten |= {heading + each for each in differences(*both, "controllers", {})}


def differences(live, restored, place, pairs):
    """Yield each field, as `Class.attribute`, in which the two differ. `pairs` has what has been compared."""
    kind = type(live)
    if isinstance(live, Params | Derived | Runtime | type) or kind.__module__ == "lineside_hal.image":
        return
    if isinstance(live, Enum) or isinstance(restored, Enum) or live is restored:
        yield from [f"{place} differs"] * (live is not restored and live != restored)
    elif kind is not type(restored):
        yield f"{place} is a {type(restored).__name__}, not a {kind.__name__}"
    elif isinstance(live, bool | int | float | complex | str | bytes | bytearray | set | frozenset | range):
        yield from [f"{place} differs"] * (live != restored and repr(live) != repr(restored))
    elif kind.__module__ == "numpy":
        yield from [f"{place} differs"] * (
            (live.dtype, live.shape, live.tobytes()) != (restored.dtype, restored.shape, restored.tobytes())
        )
    elif isinstance(live, dict | list | tuple | deque):
        if len(live) != len(restored) or getattr(live, "maxlen", 0) != getattr(restored, "maxlen", 0):
            yield f"{place} differs"
        items = (each.items() if isinstance(each, dict) else each for each in (live, restored))
        for one, other in zip(*items, strict=False):
            yield from differences(one, other, place, pairs)
    elif kind in (MethodType, partial, FunctionType):
        if pairs.setdefault(id(live), live) is live and (id(live), 0) not in pairs:
            pairs[id(live), 0] = None
            yield from differences(_insides(live), _insides(restored), place, pairs)
    elif id(live) in pairs:
        is_frozen = getattr(getattr(live, "__dataclass_params__", None), "frozen", False)
        yield from [f"{place} was shared, and is now a copy"] * (
            pairs[id(live)] is not restored and not is_frozen
        )
    else:
        pairs[id(live)] = restored
        marks = marks_of(kind) if isinstance(live, Part) else {}
        for name in {*getattr(live, "__dict__", ()), *getattr(kind, "__slots__", ())}:
            if not isinstance(marks.get(name), Scratch):
                both = (getattr(each, name, None) for each in (live, restored))
                yield from differences(*both, f"{kind.__name__}.{name}", pairs)


def _insides(function):
    if isinstance(function, MethodType):
        return [function.__name__, function.__self__]
    if isinstance(function, partial):
        return [function.func, *function.args, function.keywords]
    return [function.__qualname__, *(cell.cell_contents for cell in function.__closure__ or ())]
