"""The alarms of a fixed post (TT-20)."""

from enum import IntEnum


class Alarm(IntEnum):
    """An alarm of a fixed post. The post reports 1 to 9, and the centre raises the rest.

    Those after 10 have no number on the equipment.
    """

    RF_POWER = 1
    ANTENNA = 2
    RECEIVE_PAIR = 3
    TRANSMIT_PAIR = 4
    RECEIVER_LEVEL = 5
    RECEIVER_NOISE = 6
    SUPPLY = 7
    MAINS = 8
    DOOR = 9
    NO_ANSWER = 10
    TEMPERATURE = 11
    CONFIGURATION = 12

    @property
    def key(self) -> str:
        """Its name in files and traces."""
        return self.name.lower().replace("_", "-")

    @property
    def label(self) -> str:
        """Its name for people, such as "alarm 9 (door open)"."""
        return f"{self.short_label} ({_MEANINGS[self]})" if self <= Alarm.NO_ANSWER else self.short_label

    @property
    def short_label(self) -> str:
        """Its number as the equipment shows it, such as "alarm 9". One with no number gives its meaning."""
        return f"alarm {self.value}" if self <= Alarm.NO_ANSWER else f"{_MEANINGS[self]} alarm"


_MEANINGS = {
    Alarm.RF_POWER: "RF power",
    Alarm.ANTENNA: "antenna VSWR",
    Alarm.RECEIVE_PAIR: "receive-pair level",
    Alarm.TRANSMIT_PAIR: "transmit-pair level",
    Alarm.RECEIVER_LEVEL: "receiver output level",
    Alarm.RECEIVER_NOISE: "transceiver noise",
    Alarm.SUPPLY: "supply or battery voltage",
    Alarm.MAINS: "mains failure",
    Alarm.DOOR: "door open",
    Alarm.NO_ANSWER: "no answer",
    Alarm.TEMPERATURE: "temperature",
    Alarm.CONFIGURATION: "configuration",
}

ALARMS = {alarm.key: alarm for alarm in Alarm}
REPORTED = tuple(alarm for alarm in Alarm if alarm <= Alarm.DOOR)
"""The alarms that a post's reply can carry."""
FROM_LOOP = frozenset({Alarm.RECEIVE_PAIR, Alarm.TRANSMIT_PAIR, Alarm.RECEIVER_LEVEL, Alarm.RECEIVER_NOISE})
"""The alarms that a loop test measures."""


def to_bits(alarms: frozenset[Alarm]) -> int:
    """Return the reported alarms as a word, in which alarm 1 is the lowest bit."""
    return sum(1 << (alarm - 1) for alarm in REPORTED if alarm in alarms)


def from_bits(bits: int) -> frozenset[Alarm]:
    """Return the alarms that a word holds, in which alarm 1 is the lowest bit."""
    return frozenset(alarm for alarm in REPORTED if bits >> (alarm - 1) & 1)
