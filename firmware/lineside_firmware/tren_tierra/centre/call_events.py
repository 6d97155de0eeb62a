"""The events of the calls and messages on one band, which the operator is also shown."""

from lineside_firmware.runtime import Log, Part, event
from lineside_firmware.tren_tierra.messages import Operation, ShortMessage
from lineside_firmware.tren_tierra.service import ServiceMessage, ToTrain
from lineside_firmware.tren_tierra.shared_alarms import EMERGENCY
from lineside_firmware.tren_tierra.telegram import GROUND_TO_TRAIN, TRAIN_TO_GROUND

_NOT_DELIVERED = event("not-delivered")


def described(message: ServiceMessage | ShortMessage) -> str:
    """Return a message from the centre in words."""
    if isinstance(message, ShortMessage):
        return str(message)
    names: dict[int, str] = {
        ToTrain.TEXT: f'text "{message.text}"',
        ToTrain.SPEECH: "call",
        ToTrain.IDLE: "end of call",
    }
    return f"{names.get(message.code) or GROUND_TO_TRAIN[message.code]} to {message.train}"


class CallEvents(Part):
    """Logs what happens to the calls and messages of one band."""

    def __init__(self, log: Log) -> None:
        self.log = log

    @event("call")
    def call_began(self, train: str) -> str:
        """The centre is in a call with a train."""
        return f"in a call with {train}"

    @event("general-call")
    def general_call_began(self) -> str:
        """The operator has begun a general call."""
        return "general call"

    @event("call-ended")
    def call_ended(self, train: str | None, reason: str) -> str:
        """The centre's call with a train has ended. With no train, it was a general call."""
        what = "the general call" if train is None else f"the call with {train}"
        return f"{what} has ended: {reason}"

    @EMERGENCY
    def emergency_began(self) -> str:
        """The centre hears an emergency call."""
        return "EMERGENCY call"

    @event("emergency-ended")
    def emergency_ended(self) -> str:
        """The emergency call that the centre heard has ended."""
        return "the emergency call has ended"

    @event("message")
    def message_received(self, train: str, code: int, text: str) -> str:
        """The centre has received a train's message."""
        return f"from {train}: " + (f'text "{text}"' if text else TRAIN_TO_GROUND[code])

    @event("refused")
    def message_refused(self, train: str) -> str:
        """The centre has refused a train's message, because the channel is busy."""
        return f"{train} is refused: the channel is busy"

    @event("delivered")
    def delivered(self, train: str, code: int, text: str) -> str:
        """The centre has a train's receipt for its message."""
        return f"delivered: {described(ServiceMessage(train, code, text))}"

    @_NOT_DELIVERED
    def not_delivered_to_train(self, train: str, code: int, text: str, reason: str) -> str:
        """The centre has given up a call or a message to a train."""
        return f"NOT DELIVERED: {described(ServiceMessage(train, code, text))}: {reason}"

    @_NOT_DELIVERED
    def not_delivered_to_post(self, post: int, operation: Operation, reason: str) -> str:
        """It can also give up telling a post to begin or end repeater mode."""
        return f"NOT DELIVERED: {described(ShortMessage(operation, post))}: {reason}"

    @event("acknowledged")
    def acknowledged(self, train: str, code: int) -> str:
        """The centre has a driver's acknowledgement of an order."""
        return f"the driver of {train} acknowledges: {GROUND_TO_TRAIN[code]}"

    @event("not-acknowledged")
    def not_acknowledged(self, train: str, code: int) -> str:
        """The centre has had no acknowledgement of an order within `acknowledge_s`."""
        return f"NOT ACKNOWLEDGED: {described(ServiceMessage(train, code))}"

    @event("repeater")
    def repeater_answered(self, post: int, is_repeater: bool) -> str:
        """The centre has a post's answer to the command `repeater`."""
        return f"post {post} is {'a repeater' if is_repeater else 'not a repeater'}"
