"""Tren-Tierra, the analogue train radio. Requirements: docs/systems/tren-tierra/README.md."""

# By the name that board files use. They are imported only when a board needs them.
CONTROLLERS = {
    "path-selector": "path_selector:PathSelector",
    "branch-path-selector": "path_selector:BranchPathSelector",
    "path-gates": "path_gates:PathGates",
    "supervision-unit": "supervision.unit:SupervisionUnit",
    "central-post": "centre.post:CentralPost",
    "mobile": "mobile.radio:Mobile",
    "power-unit": "power.unit:PowerUnit",
}
