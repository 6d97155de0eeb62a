"""Format 1 of the train, the radio, the stations, and what every unit shares."""

from typing import Any

_BRAKE_CAUSES = {
    "": None,
    "it is in standby": "standby",
    "it is not proved whole": "not-whole",
    "its doors are not locked": "doors-not-locked",
    "it has no odometer": "no-odometer",
    "it does not know where it is": "no-position",
    "its authority has expired": "authority-expired",
    "it has no authority": "no-authority",
    "it has rolled back": "rolled-back",
    "its odometers show no movement under traction": "stalled",
    "it could pass the end of its authority": "end-of-authority",
    "it could pass a speed limit": "speed-limit",
    "it could pass its mode's speed": "mode-speed",
    "its wheels have stopped turning, and it may still be moving": "wheels-locked",
}
_PLATFORM_HAZARDS = {
    "": None,
    "an intrusion on the track": "intrusion",
    "an emergency door is open": "exit-open",
    "its doors are not locked": "doors-not-locked",
}


def _peer(fields: dict[str, Any]) -> None:
    fields.update(rejection=fields["refused"] or None, outgoing=fields["data"], repeat_at=fields["due"])


def _protection(fields: dict[str, Any]) -> None:
    # A sentence that is not known stays as it is, so that the restore refuses it by name.
    fields["cause"] = _BRAKE_CAUSES.get(fields["why"], fields["why"])


def _platform_doors(fields: dict[str, Any]) -> None:
    faults = dict(fields["faults"])
    fields["hazards"] = {name: _PLATFORM_HAZARDS.get(fault, fault) for name, fault in faults.items()}


CHECKPOINTS: dict[str, Any] = {
    "network:Peer": _peer,
    "alarms:StationAlarms": {
        "dc": "dc_voltage",
        "ac": "ac_voltage",
        "hz": "ac_frequency",
        "used_ns": "ups_used_ns",
    },
    "doors:PlatformDoors": _platform_doors,
    "radio.cells:RadioCells": {"due": "poll_due", "full": "full_cells"},
    "carborne.controller:Carborne": {
        "driver": "regulator",
        "effort": "effort_share",
        "recent": "recent_frames",
    },
    "carborne.database:Database": {"coming": "downloading"},
    "carborne.envelope:Envelope": {"slows": "limits", "made_for": "limits_are_for"},
    "carborne.ground:Ground": {
        "called": "zone_controller",
        "said": "packed_authority",
        "said_at": "authority_sent_after",
    },
    "carborne.odometry:Wheel": {"doubted_s": "distrust_s"},
    "carborne.protection:Protection": _protection,
    "carborne.radio:Radios": {"tuned": "tuning", "tries": "channels_tried", "calls": "polls_without_slot"},
    "carborne.sensing:Sensing": {"early": "early_balises"},
}
