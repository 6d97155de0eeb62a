"""`lineside`, with command relays that another process shares. It first takes their file, and a or b."""

import sys
import time
from pathlib import Path

import numpy as np

from lineside_tools.cli import main
from testkit.linux import stand_ins

LAPSE_NS = 700_000_000


def last_edges(path):
    """Of each unit's heartbeat, on the clock that all processes share."""
    return np.memmap(path, np.int64, "r+" if path.exists() else "w+", shape=2)


class Relays(dict):
    """The levels of a header, with the two monostables and their contacts behind it."""

    def __init__(self, edges, own):
        self._edges, self._own = edges, own

    def __missing__(self, pin):
        is_up = time.monotonic_ns() - self._edges < LAPSE_NS
        return {"GPIO22": bool(is_up[self._own]), "GPIO27": not is_up[1 - self._own]}.get(pin, False)

    def __setitem__(self, pin, level):
        super().__setitem__(pin, level)
        if pin == "GPIO17":
            self._edges[self._own] = time.monotonic_ns()


if __name__ == "__main__":
    header = stand_ins.Header()
    header.levels = Relays(last_edges(Path(sys.argv.pop(1))), "ab".index(sys.argv.pop(1)))
    stand_ins.install(header, None, None)
    main()
