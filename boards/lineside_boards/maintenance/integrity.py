"""Whether the code that a board runs is the code that was signed."""

import inspect
from pathlib import Path

from lineside_boards.boot import bundle, unpacking
from lineside_boards.boot.slots import INSTALLED, Setup
from lineside_boards.maintenance.parts import Parts
from lineside_firmware.maintenance.protocol import RefusedError

_OWN_PACKAGES = ("lineside_firmware.", "lineside_boards.")


def verify_slot(parts: Parts) -> Setup:
    """Refuse unless the running bundle is whole, is for this computer, and is signed with the board's key."""
    from lineside_boards.maintenance import signing

    setup = parts.plan.setup
    if parts.home is None or setup is None or setup.slot == INSTALLED:
        raise RefusedError("it has not been flashed from a signed bundle")
    signing.check_slot(parts.store, setup, bytes.fromhex(parts.unit.signer))
    signing.check_compiled(bundle.read_head(parts.store.bundle(setup)).manifest)
    return setup


def may_enter_service(parts: Parts) -> bool:
    """Return whether the board's keys allow what it has. Code that came from no bundle needs no signature."""
    try:
        if parts.plan.setup is not None and parts.plan.setup.slot != INSTALLED:
            verify_slot(parts)
    except RefusedError:
        return False
    return True


def verify_code(parts: Parts) -> str:
    """Refuse unless every controller and driver comes from a verified slot. Return what was verified."""
    setup = verify_slot(parts)
    data, folder = parts.store.bundle(setup), parts.store.folder(setup.slot)
    if not unpacking.holds(data, folder):
        raise RefusedError(f"the files of slot {setup.slot} have been changed; a restart unpacks them again")
    for used in (*parts.board.controller_types(), *map(type, parts.board.devices.values())):
        source = Path(inspect.getfile(used))
        if not (
            used.__module__.startswith(_OWN_PACKAGES) or source.resolve().is_relative_to(folder.resolve())
        ):
            raise RefusedError(
                f"{used.__name__} runs from {source}, which is outside the bundle and is not signed; "
                "flash a bundle that carries its package"
            )
    packages = bundle.read_head(data).manifest.packages
    carried = f", with {', '.join(packages)}" if packages else ""
    return f"version {setup.version} in slot {setup.slot} is whole and signed{carried}"
