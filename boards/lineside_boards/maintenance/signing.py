"""Whether a board may take a bundle, and run it: who signed it, what it is for, and what it needs."""

import platform
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from packaging import tags
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from lineside_boards.boot.bundle import BOARD_FILE, Head, Manifest, read_head, version_key
from lineside_boards.boot.home import Home, Unit
from lineside_boards.boot.slots import INSTALLED, Setup, Slots
from lineside_firmware.maintenance.protocol import Nrc, RefusedError


def is_signed(message: bytes, signature: bytes, signer: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(signer).verify(signature, message)
    except (InvalidSignature, ValueError):
        return False
    return True


def check_signature(head: Head, signer: bytes) -> None:
    if not head.signature:
        raise RefusedError("the bundle is not signed")
    if not is_signed(head.signed, head.signature, signer):
        raise RefusedError(
            "the bundle has been altered, or was signed with another site's key or a retired one"
        )


def signatures_of(head: Head, home: Home) -> list[bytes]:
    """Return a stored bundle's own signature, and those that came with later keys."""
    later = (home.rotations.read().record or {}).get("signatures", ())
    return [head.signature, *map(bytes.fromhex, later)]


def check_slot(slots: Slots, setup: Setup, signer: bytes) -> None:
    """Refuse unless a slot's bundle is whole, and that key has signed it."""
    head = read_head(slots.bundle(setup))
    if not any(is_signed(head.signed, each, signer) for each in signatures_of(head, slots.home)):
        reason = f"version {setup.version} is signed only with a retired key"
        raise RefusedError(f"{reason}; flash a bundle that the new key has signed", Nrc.CONDITIONS)


def forget_retired_slot(slots: Slots, signer: bytes) -> None:
    """Give up the other slot as a fallback, unless that key signed it. Its code may be too old to care."""
    state = slots.state()
    if state.previous is None or state.previous.slot == INSTALLED:
        return
    try:
        check_slot(slots, state.previous, signer)
    except RefusedError:
        slots.write(replace(state, previous=None))


def admit(head: Head, unit: Unit, running: str | None, *, downgrade: bool, devices: bool) -> None:
    """`running` is the version that the board has. `devices` is whether it drives real ones."""
    check_signature(head, bytes.fromhex(unit.signer))
    manifest = head.manifest
    if manifest.type != unit.type:
        raise RefusedError(f"the bundle is for the type {manifest.type}, and this board is {unit.type}")
    if running and version_key(manifest.version) < version_key(running) and not downgrade:
        raise RefusedError(
            f"version {manifest.version} is older than the board's {running}; give --downgrade"
        )
    check_compiled(manifest)
    if lacking := list(_lacking(manifest, devices)):
        raise RefusedError(
            f"the bundle needs {'; '.join(lacking)}. Install that on the board first, or give a library to "
            "lineside bundle build with --wheel"
        )


def check_compiled(manifest: Manifest) -> None:
    """Refuse a bundle that carries code compiled for another kind of computer."""
    for package, built_for in manifest.compiled.items():
        if tags.parse_tag(built_for).isdisjoint(tags.sys_tags()):
            here = f"Python {platform.python_version()} on {platform.machine()}"
            raise RefusedError(
                f"the bundle's {package} is compiled for {built_for}, and the board has {here}"
            )


def _lacking(manifest: Manifest, devices: bool) -> Iterator[str]:
    if not SpecifierSet(manifest.python).contains(python := platform.python_version(), prereleases=True):
        yield f"Python {manifest.python}, and the board has {python}"
    # What the running bundle carries goes away with it.
    installation = [folder for folder in sys.path if not _is_a_slot(Path(folder))]
    for need in map(Requirement, manifest.requires + manifest.requires_for_devices * devices):
        if need.marker is None or need.marker.evaluate():
            found = next(
                (each.version for each in metadata.distributions(name=need.name, path=installation)), ""
            )
            if not found or not need.specifier.contains(found, prereleases=True):
                yield f"{need.name}{need.specifier}, and the board has {found or 'none'}"


def _is_a_slot(folder: Path) -> bool:
    return folder.name.startswith("slot-") and (folder / BOARD_FILE).exists()
