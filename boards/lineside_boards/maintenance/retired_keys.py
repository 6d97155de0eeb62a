"""Keeps a board out of service at its start, if only a retired key has signed its bundle."""

import os
from contextlib import suppress
from dataclasses import replace

from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import INSTALLED, Role, Setup, Slots
from lineside_boards.maintenance.plan import Plan


def held_unless_signed(plan: Plan, home: Home) -> Plan:
    """Return the plan to start with. Call it before any thread starts."""
    setup = plan.setup
    if plan.role is not Role.CURRENT or home.held or setup is None or setup.slot == INSTALLED:
        return plan
    if _is_signed(home, setup, plan.unit.signer):
        return plan
    with suppress(OSError):
        home.hold(True)
    # Without the mark, only a rescue is sure to drive nothing.
    return replace(plan, role=plan.role if home.held else Role.RESCUE, is_retired=True)


def _is_signed(home: Home, setup: Setup, signer: str) -> bool:
    """A child process checks, so that the control loop's does not carry the library for ever after."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    status = 1
    try:
        from lineside_boards.maintenance.signing import check_slot

        check_slot(Slots(home), setup, bytes.fromhex(signer))
        status = 0
    finally:
        os._exit(status)
