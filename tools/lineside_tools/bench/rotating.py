"""Gives a board new keys, from the tester's side."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from lineside_boards.boot import bundle
from lineside_boards.client.tester import Tester
from lineside_boards.maintenance import rotation_messages
from lineside_boards.maintenance.rotation_messages import Permit
from lineside_boards.maintenance.signing import check_signature
from lineside_boards.reading import InputError
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, Routine, board_key, key_id
from lineside_tools.bench.changing import is_signed, settled
from lineside_tools.bundles import building, keys, permits

NEEDS_A_BUNDLE = "it stays in maintenance until it is flashed with a bundle that the new key signed"


class KeyChange(NamedTuple):
    """All that a tester needs to rotate the keys of any board of a site."""

    old_site_key: bytes
    new_site_key: bytes
    permit: Permit
    heads: Sequence[bundle.Head]
    """Of bundles that the new key has signed."""

    @classmethod
    def read(cls, old: Path | None, new: Path, bundles: Sequence[Path]) -> Self:
        old_site_key, permit = keys.site_key(old), permits.find(new, old)
        if old_site_key == keys.site_key(new) and permit.old_signer == permit.new_signer:
            raise InputError(f"{new}: has the same keys as {old}; --keys takes the old ones")
        heads = [bundle.read_head(building.read(path)) for path in bundles]
        for path, head in zip(bundles, heads, strict=True):
            try:
                check_signature(head, permit.new_signer)
            except RefusedError:
                raise InputError(
                    f"{path}: is not signed with the key in {new}; run: lineside bundle sign"
                ) from None
        return cls(old_site_key, keys.site_key(new), permit, heads)

    def is_done(self, about: Mapping[str, Any]) -> bool:
        own_key = board_key(self.new_site_key, about["serial"])
        return (about.get("signer"), about.get("key_id")) == (
            self.permit.new_signer.hex(),
            key_id(own_key).hex(),
        )

    def signature_for(self, about: Mapping[str, Any]) -> bytes | None:
        """Return the new key's signature of the bundle that a board runs, if that bundle was given."""
        return next((each.signature for each in self.heads if each.sha256 == about["manifest_sha256"]), None)

    def require_possible(self, about: Mapping[str, Any]) -> None:
        """Refuse what the board would, as far as its `about` shows."""
        if "key_id" not in about:
            raise RefusedError("its firmware is too old to rotate keys; flash it with a newer release first")
        if about["signer"] != self.permit.old_signer.hex():
            raise RefusedError("it does not have the signing key that the new keys replace")
        if held_key(about, self.old_site_key) is None:
            raise RefusedError("it has neither the old site key nor the new one")


def held_key(about: Mapping[str, Any], site_key: bytes) -> bytes | None:
    """Return what a board holds, if it is that site key or one derived from it."""
    candidates = (site_key, board_key(site_key, about["serial"]))
    return next((key for key in candidates if key_id(key).hex() == about.get("key_id")), None)


def rotate(tester: Tester, change: KeyChange) -> bool:
    """Give a board the new keys, unless it has them. Return whether they allow its bundle into service."""
    settled(tester)

    def step() -> None:
        # After a break, the board itself says whether the change got through.
        if change.is_done(about := json.loads(tester.read("about"))):
            return
        change.require_possible(about)
        tester.unlock(change.old_site_key)
        arguments = rotation_messages.request(
            change.permit,
            bytes.fromhex(tester.run(Routine.BEGIN_ROTATION)["share"]),
            old_key=held_key(about, change.old_site_key) or b"",
            new_key=board_key(change.new_site_key, about["serial"]),
            new_site_key=change.new_site_key,
        )
        signature = change.signature_for(about)
        tester.run(Routine.ROTATE_KEYS, **arguments, bundle_signature=signature and signature.hex())

    tester.persist(step)
    if not change.is_done(about := tester.fetch("about")):
        raise RefusedError("the board does not have the keys that it was sent", Nrc.GENERAL_REJECT)
    return is_signed(tester, about)
