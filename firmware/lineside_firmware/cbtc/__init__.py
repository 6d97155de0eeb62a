"""Communications-based train control. Requirements: docs/systems/cbtc.md."""

from lineside_firmware.maintenance.troubles import Trouble

CONTROLLERS = {
    "interlocking": "interlocking.controller:Interlocking",
    "zone-controller": "zone.controller:ZoneController",
    "carborne": "carborne.controller:Carborne",
    "platform-doors": "doors:PlatformDoors",
    "station-alarms": "alarms:StationAlarms",
    "radio-cells": "radio.cells:RadioCells",
    "train-supervision": "supervision.controller:Supervision",
}

PACKAGES = {"reedsolo": ("carborne", "radio-cells")}

_SUBJECT = "^[^:]*"

TROUBLES = {
    "spare-lost": Trouble(0x400001, "spare-ready"),
    "peer-lost": Trouble(0x400002, "peer-heard", _SUBJECT),
    "point-stuck": Trouble(0x400003, "point-detected", _SUBJECT),
    "train-silent": Trouble(0x400004),
    "protection-trip": Trouble(0x400005),
    "position-lost": Trouble(0x400006, "position-found"),
    "balise-missed": Trouble(0x400007),
    "odometer-failed": Trouble(0x400008, "odometer-restored", _SUBJECT),
    "platform-unsafe": Trouble(0x400009, "platform-safe", _SUBJECT),
    "station-alarm": Trouble(0x40000A, "station-normal", _SUBJECT),
    "restrictions-lost": Trouble(0x40000B),
}
