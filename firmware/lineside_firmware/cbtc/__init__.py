"""Communications-based train control. Requirements: docs/systems/cbtc/README.md."""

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
