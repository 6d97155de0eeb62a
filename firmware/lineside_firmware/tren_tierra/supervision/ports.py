"""The supervision unit's ports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.tren_tierra.signals import AL, FCT, LIS, LOOP, MODEM, PIL
from lineside_hal.ports import (
    AnalogIn,
    Bits,
    DigitalIn,
    DigitalOut,
    Heartbeat,
    ModemIn,
    ModemOut,
    Needs,
    NoiseLevel,
    PulseIn,
    Safe,
    Serial,
    ToneLevel,
    Vital,
    WordIn,
    WordOut,
)

SEGMENTS = 10


@dataclass(frozen=True)
class TransceiverPorts:
    """The ports of one of the extra transceivers that a post may watch."""

    forward_w: AnalogIn
    reflected_w: AnalogIn
    squelch_open: DigitalIn


@dataclass(frozen=True)
class SupervisionPorts:
    """The supervision unit's ports."""

    # The transmit pair, as it comes from the centre.
    fct: Annotated[DigitalIn, FCT]
    loop_tone: Annotated[DigitalIn, LOOP]
    modem_in: Annotated[ModemIn, MODEM]

    # Traffic, which supervision must never disturb.
    radio_pilot: Annotated[DigitalIn, PIL]
    radio_alarm: Annotated[DigitalIn, AL]
    line_pilot: Annotated[DigitalIn, PIL]
    line_alarm: Annotated[DigitalIn, AL]
    branch_pilot: Annotated[DigitalIn | None, PIL]
    branch_alarm: Annotated[DigitalIn | None, AL]

    # What a loop measures.
    transmit_pair_db: Annotated[AnalogIn, ToneLevel(LOOP.hz)]
    receive_pair_db: Annotated[AnalogIn, ToneLevel(LOOP.hz)]
    branch_pair_db: Annotated[AnalogIn | None, ToneLevel(LOOP.hz)]
    receiver_db: Annotated[AnalogIn, ToneLevel(LOOP.hz)]
    receiver_noise_db: Annotated[AnalogIn, NoiseLevel(except_hz=LOOP.hz)]

    # What is measured all the time.
    forward_w: AnalogIn
    reflected_w: AnalogIn
    supply_v: AnalogIn
    battery_v: AnalogIn
    temperature_c: AnalogIn | None
    mains_ok: DigitalIn
    door_closed: DigitalIn
    transceivers: Mapping[str, TransceiverPorts]
    annex_alarms: Annotated[WordIn | None, Bits(9)]
    annex_temperature_c: AnalogIn | None

    # Sending towards the centre.
    modem_out: Annotated[ModemOut, MODEM]
    inject: Annotated[DigitalOut, LOOP, Safe(False)]
    seize: Annotated[DigitalOut, Safe(False), Vital()]
    """Gives the receive pair to this unit, in place of the control unit's path."""
    rf_loop: Annotated[DigitalOut, Safe(False), Vital()]
    """Makes the transceiver receive its own transmitter."""
    relays_enable: Heartbeat
    """Without this heartbeat, `seize`, `rf_loop` and `repeat` drop."""

    # The front panel.
    post_units: Annotated[WordIn | None, Bits(4)]
    post_tens: Annotated[WordIn | None, Bits(3)]
    total_units: Annotated[WordIn | None, Bits(4)]
    total_tens: Annotated[WordIn | None, Bits(3)]
    display_switch: Annotated[WordIn | None, Bits(3)]
    test_button: PulseIn | None
    bar: Annotated[WordOut | None, Bits(SEGMENTS), Safe(0)]
    terminal: Serial | None

    # Repeater mode.
    transmit_alarm: Annotated[DigitalIn | None, AL] = None
    general_call: Annotated[DigitalIn | None, LIS] = None
    repeat: Annotated[DigitalOut | None, Safe(False), Vital(), Needs(("transmit_alarm", "general_call"))] = (
        None
    )
    """Feeds the transmitter from the receiver, in place of the transmit pair."""
