"""Whether a board may take a bundle: who signed it, what it is for, and what it needs."""

import platform
from collections.abc import Iterator
from importlib import metadata

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from lineside_boards.boot.bundle import Head, Manifest, version_key
from lineside_boards.boot.home import Unit
from lineside_firmware.maintenance.protocol import RefusedError


def check_signature(head: Head, signer: bytes) -> None:
    if not head.signature:
        raise RefusedError("the bundle is not signed")
    try:
        Ed25519PublicKey.from_public_bytes(signer).verify(head.signature, head.signed)
    except InvalidSignature:
        raise RefusedError("the bundle has been altered, or was signed with another site's key") from None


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
    if lacking := list(_lacking(manifest, devices)):
        raise RefusedError(f"the bundle needs {'; '.join(lacking)}. Install that on the board first")


def _lacking(manifest: Manifest, devices: bool) -> Iterator[str]:
    if not SpecifierSet(manifest.python).contains(python := platform.python_version(), prereleases=True):
        yield f"Python {manifest.python}, and the board has {python}"
    for need in map(Requirement, manifest.requires + manifest.requires_for_devices * devices):
        if need.marker is None or need.marker.evaluate():
            try:
                found = metadata.version(need.name)
            except metadata.PackageNotFoundError:
                found = ""
            if not found or not need.specifier.contains(found, prereleases=True):
                yield f"{need.name}{need.specifier}, and the board has {found or 'none'}"
