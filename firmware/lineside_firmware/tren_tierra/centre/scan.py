"""Which supervision cycle comes next on a band (TT-26, TT-31, TT-32, TT-34)."""

from lineside_firmware.tren_tierra.messages import Op, Short

LOOPS_PER_SCAN = 2
LOOP = Short(Op.LOOP)


class Scan:
    """A retry goes first, then what people have asked for, then the scan in its turn.

    A cycle that traffic aborts is not reported here, so it stays `next`.
    """

    def __init__(self, total: int) -> None:
        self.completed = 0
        self._plan = [LOOP] * LOOPS_PER_SCAN + [Short(Op.INTERROGATE, post + 1) for post in range(total)]
        self._position = 0
        self._requests: list[Short] = []
        self._retry: Short | None = None

    @property
    def next(self) -> Short:
        return self._retry or (self._requests[0] if self._requests else self._plan[self._position])

    def request(self, cycle: Short) -> None:
        if cycle not in self._requests:
            self._requests.append(cycle)

    def failed(self, cycle: Short) -> bool:
        """Record a missing reply, and return whether it was the second."""
        second = self._retry is not None
        if second:
            self.done(cycle)
        else:
            self._retry = cycle
        return second

    def done(self, cycle: Short) -> None:
        self._retry = None
        if cycle in self._requests:
            self._requests.remove(cycle)
        else:
            self._position = (self._position + 1) % len(self._plan)
            self.completed += not self._position
