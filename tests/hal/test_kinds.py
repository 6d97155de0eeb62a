"""Each kind of port has one record, and all that is derived from the records agrees with the ports."""

import inspect
import json
from enum import StrEnum

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_hal import ports
from lineside_hal.image import Image
from lineside_hal.payloads import NotAllowedError
from lineside_hal.ports import CanFrame, Frame, Fsk
from lineside_hal.spec import ITEM_INPUTS, LEVEL_INPUTS, Kind, PortSpec

MODEM = Fsk(600, 1300, 1700, sync=b"\xff", sync_bits=8, frame_bytes=2)
NOW = 5000

# What a person writes, the item that the port then gets, and how a recording of format 1 holds that.
ITEMS = {
    Kind.PULSE_IN: (1, NOW, 7),
    Kind.MODEM_IN: ("ff 0a", Frame(b"\xff\x0a", NOW), ["FF0A", 7]),
    Kind.SERIAL: ("AT", b"AT\r", "41540D"),
    Kind.CAN: ("123#c0", CanFrame(0x123, b"\xc0"), "123#C0"),
    Kind.DATAGRAMS: ("0102", b"\x01\x02", "0102"),
    Kind.SAMPLES_IN: ("0100", b"\x01\x00", "0100"),
    Kind.COMMANDS: ("mute r1", "mute r1", "mute r1"),
}


class Aspect(StrEnum):
    RED = "red"
    GREEN = "green"


def test_the_values_that_recordings_and_telemetry_store_still_name_their_kinds():
    stored = [
        "digital in",
        "word in",
        "analogue in",
        "pulse in",
        "state in",
        "modem in",
        "digital out",
        "word out",
        "PWM out",
        "state out",
        "heartbeat",
        "modem out",
        "serial",
        "CAN",
        "datagrams",
        "samples in",
        "samples out",
        "key",
        "commands",
    ]
    assert [Kind(value).value for value in stored] == stored
    assert Kind("analogue in") is Kind.ANALOG_IN


def test_every_port_protocol_has_one_kind():
    public = [getattr(ports, name) for name in ports.__all__]
    protocols = {each for each in public if getattr(each, "_is_protocol", False)}
    claimed = [kind.traits.protocol for kind in Kind]
    assert set(claimed) == protocols - {ports.ProcessImage, ports.Watchdog}
    assert len(claimed) == len(set(claimed))


@pytest.mark.parametrize("kind", Kind)
def test_the_image_gives_a_port_all_that_its_protocols_promise(kind):
    port = Image([PortSpec("port", kind)], lambda: None).ports["port"]
    for protocol in filter(None, (kind.traits.protocol, kind.traits.read_as)):
        promised = [name for name, _ in inspect.getmembers(protocol) if not name.startswith("_")]
        assert promised
        assert [name for name in promised if not hasattr(port, name)] == []


@pytest.mark.parametrize("kind", ITEM_INPUTS)
def test_an_item_is_parsed_recorded_and_revived(kind):
    written, item, stored = ITEMS[kind]
    payload, spec = kind.payload, PortSpec("port", kind, signal=MODEM)
    assert payload.arriving(payload.parse(spec, written), NOW) == item
    assert json.loads(json.dumps(payload.to_recording(item, NOW + 7))) == stored
    assert payload.from_recording(stored, NOW + 7) == item


@pytest.mark.parametrize(
    ("spec", "value", "allowed"),
    [
        (PortSpec("p", Kind.DIGITAL_IN), 2, "0 or 1"),
        (PortSpec("p", Kind.WORD_IN, bits=3), 8, "a whole number from 0 to 7"),
        (PortSpec("p", Kind.WORD_IN, bits=3), 1.5, "a whole number from 0 to 7"),
        (PortSpec("p", Kind.ANALOG_IN), 10**400, "a finite number"),
        (PortSpec("p", Kind.PWM_OUT), 1.01, "a number from 0 to 1"),
        (PortSpec("p", Kind.STATE_IN, choices=tuple(Aspect)), "amber", "red, green"),
        (PortSpec("p", Kind.MODEM_IN, signal=MODEM), "000a", "2 bytes in hex, starting FF"),
        (PortSpec("p", Kind.SAMPLES_IN, bits=2), "0100", "frames of 4 bytes, in hex"),
    ],
)
def test_a_wrong_value_is_refused_with_what_is_allowed(spec, value, allowed):
    with pytest.raises(NotAllowedError, match=f"^{allowed}$"):
        spec.kind.payload.parse(spec, value)


@given(
    st.sampled_from(LEVEL_INPUTS + ITEM_INPUTS),
    st.integers() | st.floats() | st.booleans() | st.text("0123456789abf# -", max_size=8),
)
def test_any_value_is_refused_or_can_be_traced(kind, value):
    try:
        parsed = kind.payload.parse(PortSpec("port", kind, bits=2, signal=MODEM), value)
    except NotAllowedError:
        return
    traced = kind.payload.to_trace(kind.payload.arriving(parsed, NOW))
    assert json.loads(json.dumps(traced, allow_nan=False)) == traced
