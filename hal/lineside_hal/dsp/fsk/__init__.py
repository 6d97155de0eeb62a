"""The FSK modem. docs/explanation/receiver.md explains the receiver."""

from lineside_hal.dsp.fsk.modulator import modulate
from lineside_hal.dsp.fsk.receiver import FskReceiver, Received

__all__ = ["FskReceiver", "Received", "modulate"]
