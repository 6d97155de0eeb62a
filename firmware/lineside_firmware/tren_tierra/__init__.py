"""Tren-Tierra, the analogue train radio. Requirements: docs/systems/tren-tierra.md."""

from lineside_firmware.maintenance.troubles import Trouble

# By the name that board files use. They are imported only when a board needs them.
CONTROLLERS = {
    "path-selector": "path_selector:PathSelector",
    "branch-path-selector": "path_selector:BranchPathSelector",
    "path-gates": "path_gates:PathGates",
    "supervision-unit": "supervision.unit:SupervisionUnit",
    "central-post": "centre.post:CentralPost",
    "mobile": "mobile.radio:Mobile",
    "power-unit": "power:PowerUnit",
}

CALLS_FOR_HELP = ("emergency",)

TROUBLES = {
    "alarm": Trouble(0x100001, "alarm-cleared", r".*(alarm \d+|(temperature|configuration) alarm)"),
    "no-number": Trouble(0x100002),
    "input-failed": Trouble(0x100003),
    "timed-out": Trouble(0x100004),
    "power-alarm": Trouble(0x100005, "power-alarm-cleared", r"^\w+"),
    "load-cut": Trouble(0x100006, "load-restored"),
}
