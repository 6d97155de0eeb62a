"""Everything that a controller may know about hardware: typed ports, marks on them, and time."""

from lineside_hal.ports.marks import Bits, Safe, Vital
from lineside_hal.ports.protocols import (
    AnalogIn,
    DigitalIn,
    DigitalOut,
    Frame,
    Heartbeat,
    ModemIn,
    ModemOut,
    ProcessImage,
    PulseIn,
    Serial,
    StateIn,
    StateOut,
    Watchdog,
    WordIn,
    WordOut,
)
from lineside_hal.ports.signals import Fsk, NoiseLevel, Presence, Signal, Tone, ToneLevel
from lineside_hal.ports.time import MS, SECOND, Nanos, from_ms, from_s

__all__ = [
    "MS",
    "SECOND",
    "AnalogIn",
    "Bits",
    "DigitalIn",
    "DigitalOut",
    "Frame",
    "Fsk",
    "Heartbeat",
    "ModemIn",
    "ModemOut",
    "Nanos",
    "NoiseLevel",
    "Presence",
    "ProcessImage",
    "PulseIn",
    "Safe",
    "Serial",
    "Signal",
    "StateIn",
    "StateOut",
    "Tone",
    "ToneLevel",
    "Vital",
    "Watchdog",
    "WordIn",
    "WordOut",
    "from_ms",
    "from_s",
]
