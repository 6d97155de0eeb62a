"""What a tester sends to give a board new keys. docs/reference/keys.md has the reasoning.

A thief may have the old site key and listen on the link. So the old signing key must permit the change, and
the board's new key travels under a secret that only this exchange has.
"""

import hmac
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from lineside_boards.maintenance.signing import is_signed
from lineside_firmware.maintenance.protocol import Nrc, RefusedError

_KEY_BYTES, _SIGNATURE_BYTES, _TAG_BYTES = 32, 64, 16
_NONCE = bytes(12)
"""Each secret seals one message, so the nonce need not vary."""


class Permit(NamedTuple):
    """The old signing key's word that a new pair of keys may replace it. It holds no secret."""

    old_signer: bytes
    new_signer: bytes
    new_site: bytes
    """A public key that follows from the new site key, by which a board knows that key's holder."""
    signature: bytes

    @classmethod
    def issue(cls, old: Ed25519PrivateKey, new_signer: bytes, new_site_key: bytes) -> Self:
        permit = cls(old.public_key().public_bytes_raw(), new_signer, site_identity(new_site_key), b"")
        return permit._replace(signature=old.sign(permit._statement))

    @classmethod
    def parse(cls, fields: object) -> Self:
        """Read what `as_json` gave. It raises ValueError for anything else."""
        keys = {
            name: _from_hex(fields, name, _KEY_BYTES) for name in ("old_signer", "new_signer", "new_site")
        }
        return cls(**keys, signature=_from_hex(fields, "signature", _SIGNATURE_BYTES))

    def as_json(self) -> dict[str, str]:
        return {name: value.hex() for name, value in self._asdict().items()}

    def is_from(self, signer: bytes) -> bool:
        return signer == self.old_signer and is_signed(self._statement, self.signature, signer)

    @property
    def _statement(self) -> bytes:
        return b"lineside-permit 1\n" + self.old_signer + self.new_signer + self.new_site


class NewKeys(NamedTuple):
    """What a board has been given, once it is checked."""

    signer: bytes
    own_key: bytes


def site_identity(site_key: bytes) -> bytes:
    """Return the public key that goes with a site key."""
    return _site_signer(site_key).public_key().public_bytes_raw()


def request(
    permit: Permit, board_share: bytes, *, old_key: bytes, new_key: bytes, new_site_key: bytes
) -> dict[str, Any]:
    """Return the arguments of the routine. `old_key` and `new_key` are what the board holds, and is to."""
    own = X25519PrivateKey.generate()
    share = own.public_key().public_bytes_raw()
    sealed = _cipher(own, board_share, old_key).encrypt(_NONCE, new_key, None)
    signature = _site_signer(new_site_key).sign(_transcript(board_share, share, sealed))
    return {
        "permit": permit.as_json(),
        "share": share.hex(),
        "sealed": sealed.hex(),
        "signature": signature.hex(),
    }


class Exchange:
    """The board's half of one rotation. A request that was recorded fits no later one."""

    def __init__(self) -> None:
        self._own = X25519PrivateKey.generate()
        self.share = self._own.public_key().public_bytes_raw()

    def open(self, arguments: Mapping[str, Any], *, signer: bytes, old_key: bytes) -> NewKeys:
        try:
            permit = Permit.parse(arguments.get("permit"))
            share = _from_hex(arguments, "share", _KEY_BYTES)
            sealed = _from_hex(arguments, "sealed", _KEY_BYTES + _TAG_BYTES)
            signature = _from_hex(arguments, "signature", _SIGNATURE_BYTES)
        except ValueError as error:
            raise RefusedError(f"the request is damaged: {error}", Nrc.BAD_FORMAT) from None
        if not permit.is_from(signer):
            raise RefusedError("the board's signing key has not permitted those new keys")
        if not is_signed(_transcript(self.share, share, sealed), signature, permit.new_site):
            raise RefusedError("the request is not from the holder of the new site key")
        try:
            return NewKeys(
                permit.new_signer, _cipher(self._own, share, old_key).decrypt(_NONCE, sealed, None)
            )
        except (InvalidTag, ValueError):
            raise RefusedError("the new key was not sealed for this board") from None


def _site_signer(site_key: bytes) -> Ed25519PrivateKey:
    return Ed25519PrivateKey.from_private_bytes(hmac.digest(site_key, b"lineside-site-identity", "sha256"))


def _cipher(own: X25519PrivateKey, their_share: bytes, old_key: bytes) -> ChaCha20Poly1305:
    secret = own.exchange(X25519PublicKey.from_public_bytes(their_share))
    return ChaCha20Poly1305(
        HKDF(SHA256(), _KEY_BYTES, salt=old_key, info=b"lineside-rotation").derive(secret)
    )


def _transcript(board_share: bytes, tester_share: bytes, sealed: bytes) -> bytes:
    return b"lineside-rotation 1\n" + board_share + tester_share + sealed


def _from_hex(fields: object, name: str, size: int) -> bytes:
    text = fields.get(name) if isinstance(fields, Mapping) else None
    with suppress(TypeError, ValueError):
        if len(value := bytes.fromhex(text)) == size:  # type: ignore[arg-type]
            return value
    raise ValueError(f"{name} is not {2 * size} hex digits")
