"""Each kind of track circuit: the sender that a head runs, and the receiver that a unit runs."""

from typing import NamedTuple, TypeAlias

from lineside_firmware.train_detection.circuits.impulse import ImpulseReceiver, ImpulseSender
from lineside_firmware.train_detection.circuits.interface import Receiver
from lineside_firmware.train_detection.circuits.jointless import JointlessReceiver, JointlessSender
from lineside_firmware.train_detection.circuits.keyed import KeyedReceiver, KeyedSender
from lineside_firmware.train_detection.circuits.spread import SpreadReceiver, SpreadSender
from lineside_firmware.train_detection.signals import Kind

__all__ = ["CIRCUITS", "AnyReceiver", "AnySender", "Receiver"]

# A kept field names every class that it may hold, so that its stored form is known in full.
AnySender: TypeAlias = KeyedSender | JointlessSender | ImpulseSender | SpreadSender
AnyReceiver: TypeAlias = KeyedReceiver | JointlessReceiver | ImpulseReceiver | SpreadReceiver


class Circuit(NamedTuple):
    """The two classes that make one kind of track circuit."""

    sender: type[AnySender]
    receiver: type[AnyReceiver]


CIRCUITS: dict[Kind, Circuit] = {
    "coded": Circuit(KeyedSender, KeyedReceiver),
    "fixed-current": Circuit(KeyedSender, KeyedReceiver),
    "jointless": Circuit(JointlessSender, JointlessReceiver),
    "impulse": Circuit(ImpulseSender, ImpulseReceiver),
    "non-directional": Circuit(SpreadSender, SpreadReceiver),
}
