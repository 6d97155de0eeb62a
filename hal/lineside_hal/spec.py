"""The kinds of port, each with one record of all that is known of it, and the description of one port."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Self

from lineside_hal import payloads, ports
from lineside_hal.payloads import Payload
from lineside_hal.pin_kinds import LOGIC_PINS, REGISTERS, REMOTE_BITS, PinKind
from lineside_hal.ports import MS, Nanos, Signal


class Direction(Enum):
    """Which way a port's values go, as its controller sees them."""

    IN = auto()
    OUT = auto()
    BOTH = auto()


class Buffer(Enum):
    """How the process image holds a port's values between cycles. `image.py` has a class for each."""

    LEVEL = auto()
    KEY = auto()
    INBOX = auto()
    OUTPUT = auto()
    DUTY = auto()
    HEARTBEAT = auto()
    OUTBOX = auto()
    LINK = auto()
    STREAM = auto()
    COMMANDS = auto()


@dataclass(frozen=True)
class Traits:
    """All that is known of one kind of port."""

    name: str
    """The value of its `Kind`, which `lineside check` shows."""
    protocol: type
    """What a controller annotates such a port with."""
    direction: Direction
    payload: Payload
    """What it carries, which says how a value is parsed, traced, recorded and replayed."""
    buffer: Buffer
    pins: Mapping[PinKind, tuple[str, ...]] = field(default_factory=dict)
    """The kinds of pin that can be behind it, the usual one first, and a board file's options for each."""
    sound_options: tuple[str, ...] = ()
    """Its options on an audio channel. A port that is marked with a signal may be on one."""
    has_pin: bool = True
    read_as: type | None = None
    """The protocol with which a later controller on the board reads this output."""
    safe_state: str = ""
    """What an output that declares no `Safe` value is like after a failure."""


_LOGIC_IN: dict[PinKind, tuple[str, ...]] = {
    **dict.fromkeys(LOGIC_PINS, ("active_low", "bias")),
    **dict.fromkeys(REMOTE_BITS, ("active_low", "max_age_ms")),
}
_LOGIC_OUT = dict.fromkeys((*LOGIC_PINS, PinKind.COIL), ("active_low",))
_MEASURED = ("max_age_ms", "scale", "offset")


class Kind(Enum):
    """A kind of port. Recordings and telemetry store its value, so a value never changes."""

    _value_: str
    traits: Traits
    payload: Payload
    is_input: bool
    is_link: bool
    """Whether it both sends and receives."""

    def __new__(cls, traits: Any) -> Self:
        kind = object.__new__(cls)
        kind._value_ = traits.name
        kind.traits = traits
        kind.payload = traits.payload
        kind.is_input = traits.direction is Direction.IN
        kind.is_link = traits.direction is Direction.BOTH
        return kind

    DIGITAL_IN = Traits(
        "digital in",
        protocol=ports.DigitalIn,
        direction=Direction.IN,
        payload=payloads.Bit(),
        buffer=Buffer.LEVEL,
        pins=_LOGIC_IN | {PinKind.DETECTOR: ()},
        sound_options=("threshold_db",),
    )
    WORD_IN = Traits(
        "word in",
        protocol=ports.WordIn,
        direction=Direction.IN,
        payload=payloads.Word(),
        buffer=Buffer.LEVEL,
        pins=_LOGIC_IN | dict.fromkeys(REGISTERS, ("max_age_ms",)),
    )
    ANALOG_IN = Traits(
        "analogue in",
        protocol=ports.AnalogIn,
        direction=Direction.IN,
        payload=payloads.Measurement(),
        buffer=Buffer.LEVEL,
        pins={**dict.fromkeys((PinKind.ANALOG, *REGISTERS), _MEASURED), PinKind.FREQUENCY: ("max_age_ms",)},
        sound_options=("max_age_ms", "offset"),
    )
    PULSE_IN = Traits(
        "pulse in",
        protocol=ports.PulseIn,
        direction=Direction.IN,
        payload=payloads.Pulses(),
        buffer=Buffer.INBOX,
        # An expander cannot give the time of an edge.
        pins={PinKind.GPIO: ("active_low", "bias"), PinKind.PULSES: ()},
    )
    STATE_IN = Traits(
        "state in",
        protocol=ports.StateIn,
        direction=Direction.IN,
        payload=payloads.State(),
        buffer=Buffer.LEVEL,
        has_pin=False,
    )
    MODEM_IN = Traits(
        "modem in",
        protocol=ports.ModemIn,
        direction=Direction.IN,
        payload=payloads.ModemFrames(),
        buffer=Buffer.INBOX,
        sound_options=("threshold_db",),
    )
    DIGITAL_OUT = Traits(
        "digital out",
        protocol=ports.DigitalOut,
        direction=Direction.OUT,
        payload=payloads.Bit(),
        buffer=Buffer.OUTPUT,
        pins=_LOGIC_OUT,
        read_as=ports.DigitalIn,
    )
    WORD_OUT = Traits(
        "word out",
        protocol=ports.WordOut,
        direction=Direction.OUT,
        payload=payloads.Word(),
        buffer=Buffer.OUTPUT,
        pins={**_LOGIC_OUT, PinKind.HOLDING_REGISTER: ()},
        read_as=ports.WordIn,
    )
    PWM_OUT = Traits(
        "PWM out",
        protocol=ports.PwmOut,
        direction=Direction.OUT,
        payload=payloads.DutyCycle(),
        buffer=Buffer.DUTY,
        pins={PinKind.PWM: ("active_low",), PinKind.HOLDING_REGISTER: ("span",)},
    )
    STATE_OUT = Traits(
        "state out",
        protocol=ports.StateOut,
        direction=Direction.OUT,
        payload=payloads.State(),
        buffer=Buffer.OUTPUT,
        has_pin=False,
        read_as=ports.StateIn,
    )
    HEARTBEAT = Traits(
        "heartbeat",
        protocol=ports.Heartbeat,
        direction=Direction.OUT,
        payload=payloads.Bit(),
        buffer=Buffer.HEARTBEAT,
        # The loop itself must toggle the pin, and it cannot wait for an expander. On a remote coil, the
        # module's watchdog does the monostable's job.
        pins=dict.fromkeys((PinKind.GPIO, PinKind.COIL), ("toggle_ms", "lapse_ms")),
        safe_state="still",
    )
    MODEM_OUT = Traits(
        "modem out",
        protocol=ports.ModemOut,
        direction=Direction.OUT,
        payload=payloads.ModemFrames(),
        buffer=Buffer.OUTBOX,
        safe_state="silent",
    )
    SERIAL = Traits(
        "serial",
        protocol=ports.Serial,
        direction=Direction.BOTH,
        payload=payloads.SerialText(),
        buffer=Buffer.STREAM,
        pins={PinKind.SERIAL: ()},
    )
    CAN = Traits(
        "CAN",
        protocol=ports.Can,
        direction=Direction.BOTH,
        payload=payloads.CanFrames(),
        buffer=Buffer.LINK,
        pins={PinKind.CAN: ()},
    )
    DATAGRAMS = Traits(
        "datagrams",
        protocol=ports.Datagrams,
        direction=Direction.BOTH,
        payload=Payload(),
        buffer=Buffer.LINK,
        pins={PinKind.UDP: ()},
    )
    SAMPLES_IN = Traits(
        "samples in",
        protocol=ports.SamplesIn,
        direction=Direction.IN,
        payload=payloads.SampleFrames(),
        buffer=Buffer.INBOX,
        pins={PinKind.AUDIO_IN: ()},
    )
    SAMPLES_OUT = Traits(
        "samples out",
        protocol=ports.SamplesOut,
        direction=Direction.OUT,
        payload=payloads.SampleFrames(),
        buffer=Buffer.OUTBOX,
        pins={PinKind.AUDIO_OUT: ()},
        safe_state="silent",
    )
    KEY_IN = Traits(
        "key",
        protocol=ports.Key,
        direction=Direction.IN,
        payload=payloads.StartNumber(),
        buffer=Buffer.KEY,
        pins={PinKind.KEY: ()},
    )
    COMMANDS = Traits(
        "commands",
        protocol=ports.Commands,
        direction=Direction.BOTH,
        payload=payloads.CommandLines(),
        buffer=Buffer.COMMANDS,
        has_pin=False,
    )

    @property
    def is_output(self) -> bool:
        return self.traits.direction is Direction.OUT


LEVEL_OUTPUTS = tuple(kind for kind in Kind if kind.is_output and not kind.traits.safe_state)
"""The outputs that declare a `Safe` value."""
LEVEL_INPUTS = tuple(
    kind for kind in Kind if kind.is_input and kind.payload.holds_level and not kind.payload.is_secret
)
"""The inputs that hold a level which a scenario may set."""
ITEM_INPUTS = tuple(kind for kind in Kind if not (kind.is_output or kind.payload.holds_level))
"""The inputs and links that take a list of pulses or messages in each cycle."""
SAMPLES = tuple(kind for kind in Kind if isinstance(kind.payload, payloads.SampleFrames))


@dataclass(frozen=True)
class ReadBackOf:
    """What makes an input the read-back of an output."""

    output: str
    within_ns: Nanos = 200 * MS
    """How long the two may differ."""
    tolerance: float = 0.05
    """How far the read-back of a PWM may be from its duty cycle."""


@dataclass(frozen=True)
class PortSpec:
    """What a back end needs to know about one port."""

    name: str
    kind: Kind
    safe: object = None
    vital: bool = False
    optional: bool = False
    bits: int = 1
    """How many pins it has: the bits of a word, or the channels of a stream of samples."""
    choices: tuple[object, ...] = ()
    """The values that a state can take, if it is an enumeration."""
    holds: object = None
    """The type of a state, as its controller annotates it."""
    signal: Signal | None = None
    max_age_ns: Nanos = 1000 * MS
    """A sampled reading older than this is invalid."""
    toggle_ns: Nanos = 20 * MS
    """The time between a heartbeat's edges."""
    lapse_ns: Nanos = 100 * MS
    """How long the external monostable outlasts a heartbeat's last edge."""
    numeric: bool = False
    """Whether it is a state that holds a number."""
    internal: bool = False
    batched: bool = False
    needs: tuple[str, ...] = ()
    """The optional ports that must come with this one."""
    bulk: bool = False
    read_back: ReadBackOf | None = None
    level_offset_db: float = 0
    """The calibration of a level that is measured on an audio channel."""

    @property
    def is_guarded(self) -> bool:
        """Whether it is an output that could do harm: a vital one, or a permission."""
        return self.kind is Kind.HEARTBEAT or (self.vital and self.kind in LEVEL_OUTPUTS)
