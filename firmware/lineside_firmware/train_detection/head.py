"""A trackside head (TDH). It sends what both channels of its unit order, and reports what it samples."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from lineside_firmware.blocks import TwoOutOfTwo, VitalLink
from lineside_firmware.runtime import (
    AlarmDelays,
    Controller,
    Event,
    Kept,
    Params,
    Part,
    Phrase,
    Priority,
    alarm,
    event,
)
from lineside_firmware.train_detection.circuits import CIRCUITS, AnySender
from lineside_firmware.train_detection.messages import (
    LINK_TIMEOUT_NS,
    MAX_HEAD_ID,
    MAX_UNIT_ID,
    PLUG_BITS,
    ChannelName,
    Order,
    Readings,
    Report,
    Role,
    link_id,
)
from lineside_firmware.train_detection.noise import Noise, measure_noise
from lineside_firmware.train_detection.signals import (
    BLOCK,
    IDLE,
    ORDERED_TEST_HZ,
    SAMPLE_TYPE,
    SIDES,
    STEADY_TEST_HZ,
    STEADY_TEST_V,
    Input,
    Signal,
    Volts,
    sine,
    to_frames,
    to_volts,
)
from lineside_hal.ports import (
    MS,
    SAMPLE_RATE,
    AnalogIn,
    Bits,
    Bulk,
    Channels,
    Datagrams,
    Heartbeat,
    Key,
    Nanos,
    SamplesIn,
    SamplesOut,
    Vital,
    WordIn,
)

GRACE_NS = 300 * MS
"""How long the two channels' orders may differ. They never change at the same instant."""
SETTLING_SAMPLES = 8 * BLOCK
"""The first samples are not reported, since the test signals have not yet come round to the inputs."""
TEST_SLEW_V_PER_S = 25
_FRAME_BYTES = SAMPLE_TYPE.itemsize * len(Input)


@dataclass(frozen=True)
class HeadPorts:
    adc_a: Annotated[SamplesIn, Channels(len(Input)), Vital()]
    adc_b: Annotated[SamplesIn, Channels(len(Input)), Vital()]
    dac: Annotated[SamplesOut, Channels(4), Vital()]
    """West, east, and the test signal of each converter. It shares `adc_a`'s clock."""
    link_a: Annotated[Datagrams, Bulk()]
    link_b: Annotated[Datagrams, Bulk()]
    key: Annotated[Key, Vital()]
    plug: Annotated[WordIn, Bits(PLUG_BITS)]
    """The ID of the head that belongs here. It is wired into the track cable's connector."""
    in_circuit: Heartbeat
    """Without it, relays take the head off the rails and bridge its joint."""
    supply_v: AnalogIn
    reference_v: AnalogIn
    temperature_c: AnalogIn | None
    current_a: AnalogIn | None


class HeadParams(Params):
    id: int = Field(default=1, ge=1, le=MAX_HEAD_ID)
    """The head's own ID. The same number is wired into its plug."""
    unit: int = Field(default=1, ge=1, le=MAX_UNIT_ID)
    """The ID of the unit that gives it orders."""


class _Channel(Part):
    """One of the head's converters, and the link to the unit's channel that it serves."""

    link: Annotated[VitalLink, Kept("link")]
    order: Annotated[Order, Kept("order")]
    sample_count: Annotated[int, Kept("sample_count")]
    unreported: Annotated[bytes, Kept("unreported")]
    _test_v: Annotated[float, Kept("test_v")]

    def __init__(self, adc: SamplesIn, link: VitalLink) -> None:
        self.adc = adc
        self.link = link
        self.order = Order()
        self.sample_count = 0
        self.unreported = b""
        self._test_v = float(self.order.test_v)

    def test_levels_v(self, count: int) -> Volts:
        """Return the level of the ordered test signal, for each of the next samples."""
        # The level glides to the ordered one, since a step would spill into the steady test signal.
        reach_v = TEST_SLEW_V_PER_S * np.arange(1, count + 1) / SAMPLE_RATE
        levels_v: Volts = self._test_v + np.clip(self.order.test_v - self._test_v, -reach_v, reach_v)
        self._test_v = float(levels_v[-1])
        return levels_v

    def current_order(self, now: Nanos) -> Order | None:
        """Read the link, and return the order that is in force. There is none while the link is down."""
        for message in self.link.receive(now):
            try:
                self.order = Order.unpack(message.data)
            except ValueError:
                self.order = Order()
        return self.order if now < self.link.expires_at else None


class _Transmitter(Part):
    """The output to the rails on one side of the head."""

    def _new_sender(self, _: object = None) -> AnySender:
        return CIRCUITS[self._circuit.kind].sender()

    _circuit: Annotated[Signal, Kept("circuit")]
    """The section, kind and set that the sender is for. A new code or message needs no new sender."""
    _sender: Annotated[AnySender | None, Kept("sender", make=_new_sender)]

    def __init__(self) -> None:
        self._circuit = IDLE
        self._sender = None

    def wave(self, signal: Signal, count: int) -> Volts:
        """Return the next samples to send."""
        if not (signal.sends and signal.kind in CIRCUITS):
            self._circuit, self._sender = IDLE, None
            return np.zeros(count)
        circuit = Signal(signal.section, signal.kind, signal.set)
        if self._sender is None or circuit != self._circuit:
            self._circuit = circuit
            self._sender = self._new_sender()
        return self._sender.next(signal, count)


class Head(Controller):
    """The controller of a head. It decides nothing about trains."""

    STATE_VERSION = 1

    ports: HeadPorts
    params: HeadParams
    _channels: Annotated[list[_Channel], Kept("channels")]
    _signal_votes: Annotated[list[TwoOutOfTwo[Signal]], Kept("signal_votes")]
    _in_circuit_vote: Annotated[TwoOutOfTwo[bool], Kept("in_circuit_vote")]
    _transmitters: Annotated[list[_Transmitter], Kept("transmitters")]
    _samples_played: Annotated[int, Kept("samples_played")]
    _noise_frames: Annotated[bytes, Kept("noise_frames")]
    """The samples that have been gathered for the next measurement of noise."""
    _noise: Annotated[list[Noise], Kept("noise")]
    _is_unit_heard: Annotated[bool, Kept("is_unit_heard")]

    @classmethod
    def alarm_delays(cls, params: HeadParams) -> AlarmDelays:
        return AlarmDelays()

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """A vital link is up only while both ends send."""
        return True

    def start(self, now: Nanos) -> None:
        ports = self.ports
        self._channels = [
            _Channel(ports.adc_a, self._link(ports.link_a, "a", now)),
            _Channel(ports.adc_b, self._link(ports.link_b, "b", now)),
        ]
        self._signal_votes = [TwoOutOfTwo(self.wake_at, IDLE, GRACE_NS) for _ in SIDES]
        self._in_circuit_vote = TwoOutOfTwo(self.wake_at, False, GRACE_NS)
        self._transmitters = [_Transmitter() for _ in SIDES]
        self._samples_played = 0
        self._noise_frames = b""
        self._noise = [Noise() for _ in SIDES]
        self._is_unit_heard = False

    def step(self, now: Nanos) -> None:
        first, second = (channel.current_order(now) for channel in self._channels)
        self._note_unit(first is not None and second is not None)
        signals = [
            vote(first and first.signals[side], second and second.signals[side], now)
            for side, vote in enumerate(self._signal_votes)
        ]
        if self._in_circuit_vote(first and first.in_circuit, second and second.in_circuit, now):
            self.ports.in_circuit.renew()
        if frames := b"".join(self.ports.adc_a.received):
            # Playing as many frames as came in keeps the output's queue at one length.
            self._play(signals, len(frames) // _FRAME_BYTES)
            self._measure_noise(signals, frames)
        for channel in self._channels:
            self._report(channel, signals, now)

    def _link(self, port: Datagrams, channel: ChannelName, now: Nanos) -> VitalLink:
        own, peer = link_id(Role.HEAD, self.params.id, channel), link_id(Role.UNIT, self.params.unit, channel)
        return VitalLink(port, self.ports.key, own=own, peer=peer, timeout_ns=LINK_TIMEOUT_NS, now=now)

    def _note_unit(self, is_heard: bool) -> None:
        if is_heard and not self._is_unit_heard:
            self._unit_heard(self.params.unit)
        elif self._is_unit_heard and not is_heard:
            self._unit_lost(self.params.unit)
        self._is_unit_heard = is_heard

    def _play(self, signals: list[Signal], count: int) -> None:
        steady = STEADY_TEST_V * sine(STEADY_TEST_HZ, self._samples_played, count)
        ordered = sine(ORDERED_TEST_HZ, self._samples_played, count)
        waves = [self._transmitters[side].wave(signals[side], count) for side in SIDES]
        waves += [steady + channel.test_levels_v(count) * ordered for channel in self._channels]
        self.ports.dac.send(to_frames(np.column_stack(waves)))
        self._samples_played += count

    def _measure_noise(self, signals: list[Signal], frames: bytes) -> None:
        self._noise_frames += frames
        if len(self._noise_frames) >= SAMPLE_RATE * _FRAME_BYTES:
            one_second = to_volts(self._noise_frames, len(Input))[:SAMPLE_RATE]
            self._noise_frames = b""
            self._noise = [measure_noise(one_second[:, side], signals[side]) for side in SIDES]

    def _report(self, channel: _Channel, signals: list[Signal], now: Nanos) -> None:
        """Send each whole block of samples to the channel, with only the inputs that it has ordered."""
        channel.unreported += b"".join(channel.adc.received)
        while len(channel.unreported) >= (size := BLOCK * _FRAME_BYTES):
            block, channel.unreported = channel.unreported[:size], channel.unreported[size:]
            channel.sample_count += BLOCK
            if channel.sample_count > SETTLING_SAMPLES:
                inputs = channel.order.inputs
                report = Report(
                    sample_count=channel.sample_count,
                    signals=(signals[Input.WEST], signals[Input.EAST]),
                    inputs=inputs,
                    plug=self.ports.plug.value or 0,
                    readings=self._readings(),
                    frames=np.frombuffer(block, SAMPLE_TYPE).reshape(BLOCK, -1)[:, list(inputs)].tobytes(),
                )
                channel.link.send(report.pack(), now)

    def _readings(self) -> Readings:
        west, east = self._noise
        return Readings(
            supply_v=_value_or_nan(self.ports.supply_v),
            reference_v=_value_or_nan(self.ports.reference_v),
            temperature_c=_value_or_nan(self.ports.temperature_c),
            current_a=_value_or_nan(self.ports.current_a),
            west_in_band_v=west.in_band_v,
            west_out_of_band_v=west.out_of_band_v,
            east_in_band_v=east.in_band_v,
            east_out_of_band_v=east.out_of_band_v,
        )

    @alarm(
        "unit-lost",
        code=0x300007,
        priority=Priority.HIGH,
        title=Phrase("A unit is lost", "Unidad perdida"),
        ended_by="unit-heard",
    )
    def _unit_lost(self, unit: int) -> str:
        """On a head, a channel of its unit has stopped giving orders. The head then sends nothing."""
        return f"a channel of unit {unit} is silent, so nothing is sent"

    @event("unit-heard")
    def _unit_heard(self, unit: int) -> str:
        """On a head, both channels of its unit have begun to give orders."""
        return f"both channels of unit {unit} are giving orders"


def _value_or_nan(port: AnalogIn | None) -> float:
    return math.nan if port is None or port.value is None else port.value
