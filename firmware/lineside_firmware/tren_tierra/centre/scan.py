"""Which supervision cycle comes next on a band (TT-26, TT-31, TT-32, TT-34)."""

from lineside_firmware.tren_tierra.messages import Op, Short

LOOPS_PER_SCAN = 2
LOOP = Short(Op.LOOP)


class Scan:
    """A cycle that failed once, or was aborted, goes first; then what people asked for; then the plan."""

    def __init__(self, total: int) -> None:
        self.completed = 0
        self._plan = [LOOP] * LOOPS_PER_SCAN + [Short(Op.INTERROGATE, post + 1) for post in range(total)]
        self._position = 0
        self._requests: list[Short] = []
        self._unfinished: Short | None = None
        self._was_requested = self._failed_once = False

    def request(self, cycle: Short) -> None:
        if cycle not in self._requests:
            self._requests.append(cycle)

    def begin(self) -> Short:
        if self._unfinished is None:
            self._was_requested = bool(self._requests)
            self._unfinished = self._requests.pop(0) if self._requests else self._plan[self._position]
        return self._unfinished

    def failed(self) -> bool:
        """Record a missing reply, and return whether it was the second."""
        if self._failed_once:
            self.done()
            return True
        self._failed_once = True
        return False

    def done(self) -> None:
        self._unfinished, self._failed_once = None, False
        if not self._was_requested:
            self._position = (self._position + 1) % len(self._plan)
            self.completed += not self._position
