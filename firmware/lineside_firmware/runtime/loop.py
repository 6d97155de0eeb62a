"""One board's control loop: latch the inputs, step the controllers, commit the outputs."""

from collections.abc import Callable, Mapping
from functools import partial

from lineside_firmware.runtime.controller import Context, Controller, Event
from lineside_hal.ports import MS, Nanos, ProcessImage, Watchdog

SOURCE = "runtime"


class Runtime:
    """The back end calls `cycle` when it is due, and sooner if an input changes.

    Every failure leads to the safe state, and is logged once with its cause. The board leaves that
    state by itself after an overrun or an invalid vital input. After an exception it stays there
    until the starved watchdog resets it.
    """

    def __init__(
        self,
        image: ProcessImage,
        controllers: Mapping[str, Callable[[Context], Controller]],
        *,
        period_ns: Nanos,
        overrun_ns: Nanos,
        clock: Callable[[], Nanos],
        watchdog: Watchdog,
        log: Callable[[Event], None],
    ) -> None:
        self._image = image
        self._makers = controllers
        self._period_ns = period_ns
        self._overrun_ns = overrun_ns
        self._clock = clock
        self._watchdog = watchdog
        self._emit = log
        self._controllers: dict[str, Controller] | None = None
        self._cause: tuple[str, str] | None = None
        self._halted = self._held = self._rehearsing = False
        self._now = self._due = clock()
        self._trip("start-up", "outputs are safe")

    def cycle(self, now: Nanos) -> Nanos:
        """Run one cycle, and return when the next is due."""
        late_ns = now - self._due if self._controllers else 0
        self._now, self._due = now, now + self._period_ns
        if self._halted:
            return self._due
        invalid = self._image.latch(now)
        if self._held and not self._rehearsing:
            self._watchdog.feed()
        elif late_ns > self._overrun_ns:
            self._overran(f"the cycle began {late_ns // MS} ms late")
        elif invalid:
            self._trip("invalid-input", f"no valid reading from {', '.join(invalid)}")
            # The loop itself is healthy, and a reset would not mend a sensor.
            self._watchdog.feed()
        elif self._step():
            self._commit()
        return self._due

    def hold(self, rehearse: bool = False) -> None:
        """Keep the outputs safe until `release`. In a rehearsal the controllers run, to no effect."""
        self._now = self._clock()
        self._held, self._rehearsing = True, rehearse
        self._trip("maintenance", "outputs are held safe")

    def release(self) -> None:
        self._now = self._clock()
        self._held = self._rehearsing = False
        self._trip("in-service", "maintenance has ended")

    def stop(self) -> None:
        self._now = self._clock()
        self._halted = True
        self._trip("shutdown", "outputs are safe")

    def _step(self) -> bool:
        name = SOURCE
        try:
            if self._controllers is None:
                self._controllers = {}
                for name, make in self._makers.items():
                    self._controllers[name] = make(Context(self._wake_at, partial(self._log, name)))
                    self._controllers[name].start(self._now)
            for name, controller in self._controllers.items():  # noqa: B007 - the handler names it
                controller.step(self._now)
        except Exception as error:
            self._halted = True
            self._trip("exception", f"{name} raised {type(error).__name__}: {error}")
            return False
        return True

    def _commit(self) -> None:
        took_ns = self._clock() - self._now
        if took_ns > self._overrun_ns:
            self._overran(f"the cycle took {took_ns // MS} ms")
            return
        if self._held:
            self._image.make_safe()
        elif (heartbeat_due := self._image.commit(self._now)) is not None:
            self._wake_at(heartbeat_due)
        self._watchdog.feed()
        if self._cause is not None:
            self._cause = None
            if self._held:
                self._log(SOURCE, "rehearsing", "controllers are running, with the outputs held safe")
            else:
                self._log(SOURCE, "running", "controllers are running")

    def _overran(self, text: str) -> None:
        self._trip("overrun", text)
        # Try again soon, since a board that inputs wake may have a long period.
        self._due = self._clock() + min(self._period_ns, self._overrun_ns)

    def _trip(self, name: str, text: str) -> None:
        self._image.make_safe()
        self._controllers = None
        if self._cause != (name, text):
            self._cause = (name, text)
            self._log(SOURCE, name, text)

    def _wake_at(self, due: Nanos) -> None:
        # A time that has passed is being served by this cycle. Honouring it again would spin.
        if self._now < due < self._due:
            self._due = due

    def _log(self, source: str, name: str, text: str) -> None:
        self._emit(Event(self._now, source, name, text))
