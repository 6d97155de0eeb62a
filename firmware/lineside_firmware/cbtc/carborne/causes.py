"""The causes for which protection applies the emergency brake."""

from enum import StrEnum


class BrakeCause(StrEnum):
    """Why the emergency brake must be on."""

    STANDBY = "standby"
    NOT_WHOLE = "not-whole"
    DOORS_NOT_LOCKED = "doors-not-locked"
    NO_ODOMETER = "no-odometer"
    WHEELS_LOCKED = "wheels-locked"
    NO_POSITION = "no-position"
    AUTHORITY_EXPIRED = "authority-expired"
    NO_AUTHORITY = "no-authority"
    ROLLED_BACK = "rolled-back"
    STALLED = "stalled"
    END_OF_AUTHORITY = "end-of-authority"
    SPEED_LIMIT = "speed-limit"
    MODE_SPEED = "mode-speed"

    @property
    def in_words(self) -> str:
        return _WORDS[self]


_WORDS = {
    BrakeCause.STANDBY: "it is in standby",
    BrakeCause.NOT_WHOLE: "it is not proved whole",
    BrakeCause.DOORS_NOT_LOCKED: "its doors are not locked",
    BrakeCause.NO_ODOMETER: "it has no odometer",
    BrakeCause.WHEELS_LOCKED: "its wheels have stopped turning, and it may still be moving",
    BrakeCause.NO_POSITION: "it does not know where it is",
    BrakeCause.AUTHORITY_EXPIRED: "its authority has expired",
    BrakeCause.NO_AUTHORITY: "it has no authority",
    BrakeCause.ROLLED_BACK: "it has rolled back",
    BrakeCause.STALLED: "its odometers show no movement under traction",
    BrakeCause.END_OF_AUTHORITY: "it could pass the end of its authority",
    BrakeCause.SPEED_LIMIT: "it could pass a speed limit",
    BrakeCause.MODE_SPEED: "it could pass its mode's speed",
}
