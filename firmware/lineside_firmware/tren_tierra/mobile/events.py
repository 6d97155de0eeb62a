"""The mobile's events and alarms."""

from enum import StrEnum

from lineside_firmware.blocks import Terminal
from lineside_firmware.runtime import Log, Part, Phrase, Priority, alarm, event
from lineside_firmware.tren_tierra.service import ToTrain
from lineside_firmware.tren_tierra.shared_alarms import EMERGENCY, NO_NUMBER
from lineside_firmware.tren_tierra.telegram import GROUND_TO_TRAIN, TRAIN_TO_GROUND

_REFUSED = event("refused")


class Transmission(StrEnum):
    """A reason to be on the air. Each has a time limit of its own."""

    EMERGENCY = "AL"
    CALL = "PIL"
    TALK = "talk"


def _described(code: int, text: str) -> str:
    """Return a message from the train in words."""
    return f'text "{text}"' if text else TRAIN_TO_GROUND[code]


class MobileEvents(Part):
    """Logs what happens in a cab, and prints it on the driver's terminal."""

    def __init__(self, log: Log, console: Terminal | None) -> None:
        def log_and_print(name: str, text: str) -> None:
            log(name, text)
            if console is not None:
                console.print([text])

        self.log = log_and_print

    @event("call")
    def call_began(self) -> str:
        """A mobile is in a call with the centre."""
        return "in a call with the centre"

    @event("general-call")
    def general_call_heard(self) -> str:
        """A mobile hears a general call."""
        return "general call"

    @event("call-ended")
    def call_ended(self, reason: str) -> str:
        """A mobile's call has ended."""
        return f"the call has ended: {reason}"

    @EMERGENCY
    def emergency_sent(self) -> str:
        """A mobile is sending an emergency call, and does not hear it back."""
        return "EMERGENCY call sent, and not heard back"

    @EMERGENCY
    def emergency_heard_back(self) -> str:
        """It is logged again when the mobile hears its call back from the centre."""
        return "EMERGENCY call heard back from the centre"

    @EMERGENCY
    def emergency_heard(self) -> str:
        """A mobile also logs the emergency call of another train."""
        return "EMERGENCY call from another train"

    @event("message")
    def message_received(self, code: ToTrain, text: str) -> str:
        """A mobile has received a text or a notice."""
        return f'text "{text}"' if text else GROUND_TO_TRAIN[code]

    @event("order")
    def order_received(self, code: ToTrain) -> str:
        """A mobile has received an order, which the driver must acknowledge."""
        return f"ORDER: {GROUND_TO_TRAIN[code]}"

    @event("delivered")
    def delivered(self, code: int, text: str) -> str:
        """A mobile has the centre's receipt for its message."""
        return f"delivered: {_described(code, text)}"

    @event("not-delivered")
    def not_delivered(self, code: int, text: str) -> str:
        """A mobile has had no receipt for its message after the last try."""
        return f"NOT DELIVERED: {_described(code, text)}: no answer"

    @_REFUSED
    def refused_for_channel(self, code: int, text: str, reason: str) -> str:
        """A mobile has dropped a message, because it could not use the channel within `busy_s`."""
        return f"REFUSED: {_described(code, text)}: {reason}"

    @_REFUSED
    def refused_at_once(self, reason: str) -> str:
        """It refuses a message at once if the train has no number, or if too many are waiting."""
        return f"REFUSED: {reason}"

    @event("no-coverage")
    def coverage_lost(self) -> str:
        """A mobile hears no post."""
        return "NO COVERAGE"

    @event("coverage")
    def coverage_regained(self) -> str:
        """A mobile that had no coverage hears a post again."""
        return "coverage is back"

    @NO_NUMBER
    def number_lost(self) -> str:
        """A mobile's switches give no train number, so it can make only emergency calls."""
        return "the switches give no train number: only emergency calls can be made"

    @alarm(
        "input-failed",
        code=0x100003,
        priority=Priority.HIGH,
        title=Phrase("A mobile's input has failed", "Fallo de una entrada del móvil"),
    )
    def inputs_failed(self, ports: str) -> str:
        """A mobile cannot read its emergency button or its AL detector, so it may miss an emergency call."""
        return f"no reading from {ports}: emergency calls may be missed"

    @alarm(
        "timed-out",
        code=0x100004,
        priority=Priority.MEDIUM,
        title=Phrase("A mobile transmitted too long", "Tiempo de emisión agotado"),
    )
    def timed_out(self, transmission: Transmission, limit_s: float) -> str:
        """A mobile has switched its transmitter off, because it had been on for `max_transmit_s`."""
        return f"the transmitter is off after {limit_s:g} s of {transmission}"
