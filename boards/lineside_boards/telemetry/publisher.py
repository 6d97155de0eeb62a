"""Publishes a board's state, and the events in its outbox. Nothing here waits for the network."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import MQTTMessage

from lineside_boards.options.telemetry import TelemetryOptions
from lineside_boards.telemetry.client import Connection
from lineside_boards.telemetry.messages import About, Event, Message, Resend, State, Status, topic
from lineside_boards.telemetry.outbox import Outbox

WINDOW = 100
"""The most events that paho holds at once, and the most that one request to resend gets."""
RESEND_EVERY_S = 0.5
CLOSE_S = 1


class Publisher:
    def __init__(
        self, options: TelemetryOptions, name: str, about: About, outbox: Outbox, state: Callable[[], State]
    ) -> None:
        self._options, self._name = options, name
        self._about, self._outbox, self._state = about, outbox, state
        self.connection = Connection(options, self._topic(Status), self._greet)
        self._sent = 0
        self._in_flight: dict[int, int] = {}
        """Each event's number, by paho's. One that is sent again has 0."""
        self._answers: deque[tuple[int, Any]] = deque()
        self._wanted: Resend | None = None
        self._state_due = self._resend_due = 0.0
        self._refusal = ""
        client = self._client = self.connection.client
        client.will_set(self._topic(Status), Status(format=1, online=False).model_dump_json(), 1, retain=True)
        client.on_publish = lambda _, __, mid, reason, ___: self._answers.append((mid, reason))
        client.on_message = self._asked
        self.connection.start()

    @property
    def problem(self) -> str:
        return self.connection.problem or self._refusal

    def tend(self) -> None:
        self._take_answers()
        if not self.connection.is_up:
            return
        now, outbox = time.monotonic(), self._outbox
        if self._wanted is not None and now >= self._resend_due and not self._in_flight:
            request, self._wanted, self._resend_due = self._wanted, None, now + RESEND_EVERY_S
            if request.about:
                self._in_flight[self._publish(self._about, qos=1, retain=True)] = 0
            for event in outbox.read(request.first, WINDOW):
                self._in_flight[self._publish(event, qos=1)] = 0
        for event in outbox.read(self._sent + 1, max(0, WINDOW - len(self._in_flight))):
            self._in_flight[self._publish(event, qos=1)] = self._sent = event.number
        if now >= self._state_due:
            # It keeps to its beat, though it is called only ten times a second.
            self._state_due = max(self._state_due, now - 0.15) + self._options.every_s
            self._publish(self._state(), qos=0, retain=True)

    def close(self) -> None:
        """The last state stays on the broker, marked offline."""
        deadline, self._state_due = time.monotonic() + CLOSE_S, 0
        self.tend()
        while self.connection.is_up and self._outbox.waiting and time.monotonic() < deadline:
            time.sleep(0.01)
            self.tend()
        if self.connection.is_up:
            self._in_flight[self._publish(Status(format=1, online=False), qos=1, retain=True)] = 0
        while self.connection.is_up and self._in_flight and time.monotonic() < deadline:
            time.sleep(0.01)
            self._take_answers()
        if not self._in_flight:
            self._client.disconnect()

    def _take_answers(self) -> None:
        while self._answers:
            mid, reason = self._answers.popleft()
            if (number := self._in_flight.pop(mid, None)) is not None:
                self._refusal = f"it refuses the events: {str(reason).lower()}" if reason.is_failure else ""
                self._outbox.acknowledge(number)

    def _greet(self) -> None:
        self._client.subscribe(self._topic(Resend))
        self._publish(self._about, qos=1, retain=True)
        self._publish(Status(format=1, online=True), qos=1, retain=True)
        self._state_due = 0

    def _asked(self, client: Any, data: Any, message: MQTTMessage) -> None:
        with suppress(ValueError):
            request = Resend.model_validate_json(message.payload[: Resend.MAX_BYTES])
            if request.run == self._outbox.run:
                self._wanted = request

    def _publish(self, message: About | Event | State | Status, qos: int, retain: bool = False) -> int:
        return self._client.publish(self._topic(type(message)), message.model_dump_json(), qos, retain).mid

    def _topic(self, kind: type[Message]) -> str:
        return topic(self._options.prefix, self._name, kind)
