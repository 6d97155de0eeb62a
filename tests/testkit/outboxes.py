"""A telemetry outbox with the part of a board that decides its alarms."""

from lineside_boards.events.format_1 import with_facts
from lineside_boards.events.known import KnownEvents
from lineside_boards.telemetry.outbox import Outbox
from lineside_firmware.maintenance.troubles import Troubles
from lineside_firmware.runtime import Event


class BoardOutbox(Outbox):
    def __init__(self, *args):
        super().__init__(*args)
        self._troubles = Troubles(KnownEvents([]).find)

    def log(self, time, source, name, text):
        event = Event(0, source, name, with_facts(name, text))
        self.add(time, event, self._troubles.note(event))
