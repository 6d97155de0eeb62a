"""For trying a new computer and its wiring, before any railway depends on them."""

CONTROLLERS = {"echo": "echo:Echo"}
