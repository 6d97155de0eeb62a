"""Track circuits and axle counters. Requirements: docs/systems/train-detection/README.md."""

CONTROLLERS = {
    "track-head": "head:Head",
    "track-unit": "unit.controller:Unit",
    "code-reader": "cab.code_reader:CodeReader",
    "track-messages": "cab.messages:TrackMessages",
}
