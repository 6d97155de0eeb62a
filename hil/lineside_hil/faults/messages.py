"""Faults in what passes: pulses, frames, datagrams, serial bytes and blocks of samples."""

from dataclasses import replace
from random import Random
from typing import Any

from pydantic import Field

from lineside_hal.ports import CanFrame, Frame, from_ms
from lineside_hal.sim.tampering import Onward
from lineside_hal.spec import Kind
from lineside_hil.faults.ports import MESSAGES, PINS_IN, OneWay, Site, Taker


class Late(OneWay):
    ports = (*PINS_IN, Kind.PULSE_IN, *MESSAGES)
    delay_ms: float = Field(default=500, ge=0.1, le=3_600_000)

    def tamper(self, site: Site, onward: Onward) -> Taker:
        return lambda item: site.later(from_ms(self.delay_ms), onward, item)


class Lost(OneWay):
    ports = (Kind.PULSE_IN, *MESSAGES)
    share: float = Field(default=0.3, gt=0, le=1)

    def tamper(self, site: Site, onward: Onward) -> Taker:
        return lambda item: site.luck.random() < self.share or onward(item)


class Repeated(OneWay):
    ports = MESSAGES
    delay_ms: float = Field(default=500, ge=0, le=3_600_000)

    def tamper(self, site: Site, onward: Onward) -> Taker:
        return lambda item: (onward(item), site.later(from_ms(self.delay_ms), onward, item))


class Corrupted(OneWay):
    """One bit is turned over in that share of the messages. In a word, one bit is wrong throughout."""

    ports = (Kind.WORD_IN, *MESSAGES)
    share: float = Field(default=0.3, gt=0, le=1)

    def tamper(self, site: Site, onward: Onward) -> Taker:
        luck = site.luck
        if site.spec.kind is Kind.WORD_IN:
            bit = 1 << luck.randrange(site.spec.bits)
            return lambda word: onward(None if word is None else word ^ bit)
        return lambda item: onward(_spoilt(item, luck) if luck.random() < self.share else item)


def _spoilt(item: Any, luck: Random) -> object:
    if isinstance(item, CanFrame):
        return replace(item, data=_flipped(item.data, luck))
    return item._replace(data=_flipped(item.data, luck)) if isinstance(item, Frame) else _flipped(item, luck)


def _flipped(data: bytes, luck: Random) -> bytes:
    bit = 1 << luck.randrange(8 * len(data)) if data else 0
    return (int.from_bytes(data) ^ bit).to_bytes(len(data))
