"""A site's keys, as four files in a folder. Each person gets only those that their job needs."""

import re
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from lineside_boards import files
from lineside_boards.reading.errors import InputError, located
from lineside_boards.reading.key import FORM, parse_key
from lineside_boards.reading.text import MIB, read_text

SIGNING, PUBLIC, SITE, LINK = "signing.key", "signing.pub", "site.key", "link.key"

_PEM = serialization.Encoding.PEM


def generate(folder: Path, more: Callable[[bytes, bytes], Mapping[str, bytes]] | None = None) -> None:
    """Write new keys. `more` gets the public key and the site key, and returns files to add or replace."""
    key, site = Ed25519PrivateKey.generate(), secrets.token_bytes(32)
    contents = {
        SIGNING: key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        PUBLIC: key.public_key().public_bytes(_PEM, serialization.PublicFormat.SubjectPublicKeyInfo),
        SITE: f"{site.hex()}\n".encode(),
        LINK: f"{secrets.token_hex(32)}\n".encode(),
        **(more(key.public_key().public_bytes_raw(), site) if more else {}),
    }
    files.make_folder(folder, private=True)
    modes = {folder / name: 0o644 if name == PUBLIC else 0o600 for name in contents}
    files.create({folder / name: data for name, data in contents.items()}, modes)


def site_key(folder: Path | None) -> bytes:
    return hex_key(folder, SITE)


def link_key(folder: Path | None) -> bytes:
    return hex_key(folder, LINK)


def hex_key(folder: Path | None, name: str) -> bytes:
    if (key := parse_key(_read(folder, name))) is None:
        raise InputError(f"{folder}: {name} is not a {name.replace('.', ' ')}, which is {FORM}")
    return key


def require_absent(folder: Path | None, files: Mapping[str, bytes]) -> None:
    """Refuse files that hold the site key or the link key of that folder, under any name."""
    for name in (SITE, LINK):
        try:
            key = hex_key(folder, name).hex().encode()
        except InputError:
            continue  # A release manager needs only the signing key.
        for place, contents in files.items():
            if key in contents.replace(b"\0", b"").lower():
                raise InputError(f"{place} holds the secret {name}, which must never be in a bundle")


def signing_key(folder: Path | None) -> Ed25519PrivateKey:
    text = _read(folder, SIGNING)
    try:
        if isinstance(key := serialization.load_pem_private_key(text.encode(), None), Ed25519PrivateKey):
            return key
    except (ValueError, TypeError, UnsupportedAlgorithm):
        pass
    raise InputError(f"{folder}: {SIGNING} is not an Ed25519 private key in PEM, with no passphrase")


def public_key(folder: Path | None) -> bytes:
    text = _read(folder, PUBLIC)
    try:
        if isinstance(key := serialization.load_pem_public_key(text.encode()), Ed25519PublicKey):
            return key.public_bytes_raw()
    except (ValueError, UnsupportedAlgorithm):
        pass
    raise InputError(f"{folder}: {PUBLIC} is not an Ed25519 public key in PEM")


def public_pem(folder: Path | None) -> bytes:
    """Return the public key's file afresh, without anything else that the one in the folder holds."""
    key = Ed25519PublicKey.from_public_bytes(public_key(folder))
    return key.public_bytes(_PEM, serialization.PublicFormat.SubjectPublicKeyInfo)


def holds_signing_key(data: bytes, folder: Path) -> bool:
    """Return whether a file has the private key that goes with the folder's public one."""
    text = data.replace(b"\0", b"")  # Which also reads UTF-16.
    for block in re.findall(rb"-----BEGIN PRIVATE KEY-----.*?-----END PRIVATE KEY-----", text, re.DOTALL):
        with suppress(ValueError, TypeError, UnsupportedAlgorithm):
            key = serialization.load_pem_private_key(block, None)
            if isinstance(key, Ed25519PrivateKey) and key.public_key().public_bytes_raw() == public_key(
                folder
            ):
                return True
    return False


def _read(folder: Path | None, name: str) -> str:
    if folder is None:
        raise InputError(
            f"this needs {name}: give its folder with --keys, or make one with lineside bundle keygen"
        )
    if folder.is_file():
        raise InputError(f"{folder}: is a file; --keys takes the folder that holds {name}")
    with located(folder / name):
        return "\n".join(line.strip() for line in read_text(folder / name, MIB).strip().split("\n"))
