"""Faults in what passes: pulses, frames, datagrams, serial bytes and blocks of samples."""

from functools import partial
from random import Random

from pydantic import Field

from lineside_hal.ports import from_ms
from lineside_hal.sim.tampering import Onward
from lineside_hal.spec import Kind
from lineside_hil.scripting.faults.ports import MESSAGES, PINS_IN, OneWay, Site, Taker


class Late(OneWay):
    """Every change of an input, or every pulse or message, comes late."""

    ports = (*PINS_IN, Kind.PULSE_IN, *MESSAGES)
    delay_ms: float = Field(default=500, ge=0.1, le=3_600_000)
    """How much later it comes."""

    def tamper(self, site: Site, onward: Onward) -> Taker:
        return lambda item: site.later(from_ms(self.delay_ms), onward, item)


class Lost(OneWay):
    """Some pulses or messages never come."""

    ports = (Kind.PULSE_IN, *MESSAGES)
    share: float = Field(default=0.3, gt=0, le=1)
    """The share of them that is lost."""

    def tamper(self, site: Site, onward: Onward) -> Taker:
        return lambda item: site.random.random() < self.share or onward(item)


class Repeated(OneWay):
    """Every message comes twice."""

    ports = MESSAGES
    delay_ms: float = Field(default=500, ge=0, le=3_600_000)
    """How much later the copy comes."""

    def tamper(self, site: Site, onward: Onward) -> Taker:
        return lambda item: (onward(item), site.later(from_ms(self.delay_ms), onward, item))


class Corrupted(OneWay):
    """One bit is inverted in some messages, and no check of the bus itself catches it. On a word input, one
    bit is wrong all the time.
    """

    ports = (Kind.WORD_IN, *MESSAGES)
    share: float = Field(default=0.3, gt=0, le=1)
    """The share of the messages that is corrupted."""

    def tamper(self, site: Site, onward: Onward) -> Taker:
        random, payload = site.random, site.spec.kind.payload
        if site.spec.kind is Kind.WORD_IN:
            bit = 1 << random.randrange(site.spec.bits)
            return lambda word: onward(None if word is None else word ^ bit)
        flip = partial(_with_a_bit_flipped, random=random)
        return lambda item: onward(
            payload.with_bytes_changed(item, flip) if random.random() < self.share else item
        )


def _with_a_bit_flipped(data: bytes, random: Random) -> bytes:
    bit = 1 << random.randrange(8 * len(data)) if data else 0
    return (int.from_bytes(data) ^ bit).to_bytes(len(data))
