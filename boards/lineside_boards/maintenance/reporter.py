"""The service's telemetry. No failure of it stops the service: each is an event, and is tried again."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from lineside_boards.maintenance.parts import Parts
from lineside_boards.reading import InputError
from lineside_boards.telemetry import messages
from lineside_boards.telemetry.alarms import DOWN, UP
from lineside_boards.telemetry.outbox import Outbox
from lineside_firmware.maintenance.troubles import Change
from lineside_firmware.runtime import Event
from lineside_hal.ports import SECOND, EventText

if TYPE_CHECKING:
    from prometheus_client import Metric

    from lineside_boards.telemetry.publisher import Publisher

RETRY_S = 5


class Reporter:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._options = parts, parts.board.telemetry
        spool = parts.home.unsent if parts.home and self._options.broker else None
        self._outbox = Outbox(self._options.queue_events, spool)
        setup = parts.plan.setup
        self._about = messages.about(
            parts.board,
            type=messages.fit(parts.plan.unit.type, 100),
            run=self._outbox.run,
            serial=parts.plan.unit.serial,
            version=setup.version if setup else "",
            backend=parts.plan.backend,
            place=self._options.place,
            every_s=self._options.every_s,
        )
        self._publisher: Publisher | None = None
        starts = {"broker": self._start_publisher, "metrics": self._start_metrics}
        self._starts = {key: start for key, start in starts.items() if getattr(self._options, key)}
        self._problems: dict[str, str] = {}
        self._start_due = 0.0
        self._save_due = time.monotonic() + parts.board.maintenance.flush_s
        parts.journal.listeners.append(self._note)

    def tend(self) -> None:
        now = time.monotonic()
        if self._starts and now >= self._start_due:
            self._start_due = now + RETRY_S
            self._start()
        if (publisher := self._publisher) is not None:
            publisher.tend()
            if publisher.problem or publisher.connection.is_up:
                self._report("broker", publisher.problem and f"{self._options.address}: {publisher.problem}")
        # While the broker answers, an event waits too briefly to be worth a write to the card.
        if now >= self._save_due and not (self._is_connected and self._outbox.waiting):
            self._save_due = now + self._parts.board.maintenance.flush_s
            self._outbox.save()

    def close(self) -> None:
        if self._publisher is not None:
            self._publisher.close()
        self._outbox.save()

    @property
    def _is_connected(self) -> bool:
        return self._publisher is not None and self._publisher.connection.is_up

    def _start(self) -> None:
        for key, start in list(self._starts.items()):
            try:
                start()
                del self._starts[key]
            except ImportError:
                self._report(
                    key, f"a library is missing; pip install {' '.join(sorted(self._options.packages()))}"
                )
            except (InputError, OSError) as error:
                self._report(key, str(error))

    def _start_publisher(self) -> None:
        from lineside_boards.telemetry.publisher import Publisher

        self._publisher = Publisher(self._options, self._parts.name, self._about, self._outbox, self._state)

    def _start_metrics(self) -> None:
        from lineside_boards.telemetry.metrics import Figures

        try:
            Figures(self._figures).serve(str(self._options.metrics))
        except OSError as error:
            raise InputError(f"{self._options.metrics}: {error.strerror}") from None
        self._report("metrics", "")

    def _report(self, key: str, problem: str) -> None:
        if problem != self._problems.get(key, ""):
            self._problems[key] = problem
            text = EventText(f"{key}: {problem or 'it works again'}", subject=key)
            self._parts.journal.event(DOWN if problem else UP, text)

    def _note(self, event: Event, change: Change) -> None:
        age_s = max(0, self._parts.view.now - event.at) / SECOND
        self._outbox.add(round(time.time() - age_s, 3), event, change)

    def _state(self) -> messages.State:
        view, (alarms, oldest, newest) = self._parts.view, self._outbox.summary()
        return messages.State(
            format=1,
            run=self._outbox.run,
            time=round(time.time(), 3),
            state=self._parts.state,
            timing=messages.Timing(**view.timing()),
            values={name: messages.fit_value(view.value(name)) for name in view.specs},
            alarms=alarms,
            oldest=oldest,
            newest=newest,
        )

    def _figures(self) -> Iterator["Metric"]:
        from lineside_boards.telemetry.metrics import metric

        view, about, outbox = self._parts.view, self._about, self._outbox
        identity = (self._parts.name, about.type, about.serial, about.version)
        yield metric("board_info", "Which board this is.", {identity: 1}, "name", "type", "serial", "version")
        yield metric("board_state", "Its state now.", {(self._parts.state,): 1}, "state")
        timing = view.timing()
        yield metric("uptime_seconds", "Since its process started.", timing["uptime_s"])
        yield metric("cycles_total", "Cycles of the control loop.", timing["cycles"])
        yield metric("overruns_total", "Cycles that missed their deadline.", timing["overruns"])
        for key, meaning in (("late", "How late cycles began."), ("took", "How long cycles took.")):
            spread = {(name,): us / 1e6 for name, us in timing[f"{key}_us"].items()}
            yield metric(f"cycle_{key}_seconds", meaning, spread, "statistic")
        values = {(name,): view.value(name) for name in view.specs}
        numbers = {key: value for key, value in values.items() if isinstance(value, int | float)}
        yield metric("port_value", "Each port that holds a valid number.", numbers, "port")
        troubles = self._parts.journal.troubles()
        active = {(f"{each.code:06X}", each.name): len(each.active) for each in troubles}
        yield metric("trouble_active", "How many of each trouble are up.", active, "code", "name")
        if self._options.broker is not None:
            yield metric("broker_connected", "Whether the broker is reached.", self._is_connected)
            yield metric("events_waiting", "Events that the broker has not had.", len(outbox.waiting))
            yield metric("events_dropped_total", "Events that the full queue lost.", outbox.dropped)
