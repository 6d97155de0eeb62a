"""Replaces a board's keys. Both are in one record, so a power cut leaves both old or both new."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from lineside_boards.boot import bundle
from lineside_boards.boot.slots import INSTALLED
from lineside_boards.maintenance import signing
from lineside_boards.maintenance.parts import Parts
from lineside_boards.maintenance.rotation_messages import Exchange
from lineside_firmware.maintenance.access import Gate
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, key_id


class Rotation:
    """One attempt. `require_safe` refuses unless the board is in maintenance."""

    def __init__(self, parts: Parts, gate: Gate, require_safe: Callable[[], None]) -> None:
        self._parts, self._gate, self._require_safe = parts, gate, require_safe
        self._home = parts.store.home
        self.exchange = Exchange()

    def carry_out(self, arguments: dict[str, Any], who: str) -> None:
        parts, old = self._parts, self._parts.unit
        old_signer = bytes.fromhex(old.signer)
        new = self.exchange.open(arguments, signer=old_signer, old_key=bytes.fromhex(old.site_key))
        given = arguments.get("bundle_signature")
        by_old, by_new = (self._signatures(given, signer) for signer in (old_signer, new.signer))
        setup = parts.slots().current
        if not (by_new or setup is None or setup.slot == INSTALLED):
            self._require_maintenance()
        text = f"new keys, with the signer {new.signer.hex()[:12]} in place of {old.signer[:12]}, by {who}"
        with parts.journal.changing("keys-rotated", text):
            # Neither of these does harm if the keys then stay as they were.
            self._record(by_old + by_new, retired=key_id(bytes.fromhex(old.site_key)))
            signing.forget_retired_slot(parts.store, new.signer)
            self._home.set_up(unit := replace(old, signer=new.signer.hex(), site_key=new.own_key.hex()))
        parts.unit = unit
        self._gate.replace_key(new.own_key)
        self._home.disk.discard(self._home.prepared_seeds)
        self._require_both_copies()

    def _signatures(self, given: object, signer: bytes) -> list[bytes]:
        """Return that key's signature of the running bundle, if the board has one or is `given` one."""
        if (setup := self._parts.slots().current) is None:
            return []
        try:
            head = bundle.read_head(self._parts.store.bundle(setup))
        except RefusedError:
            return []
        found = signing.signatures_of(head, self._home)
        with suppress(ValueError):
            found.append(bytes.fromhex(str(given)))
        return [each for each in found if signing.is_signed(head.signed, each, signer)][:1]

    def _record(self, signatures: list[bytes], retired: bytes) -> None:
        before = (self._home.rotations.read().record or {}).get("retired", [])
        record = {
            "signatures": [each.hex() for each in signatures],
            "retired": [*before[-50:], retired.hex()],
        }
        if not self._home.rotations.write(record):
            raise OSError("the record of the rotation could not be synced")

    def _require_maintenance(self) -> None:
        if not self._home.held:
            raise RefusedError(
                "the new key has not signed the bundle that runs, so the board could not stay in service. "
                "Sign it with lineside bundle sign, and give it with --bundle",
                Nrc.CONDITIONS,
            )
        self._require_safe()
        self._home.hold(True)  # Synced, or a power cut could keep the new keys and lose the hold.

    def _require_both_copies(self) -> None:
        """A second copy that still had the old keys would bring them back if the first were damaged."""
        identity = self._home.identity
        try:
            self._home.disk.sync(self._home.folder)
            is_stored = identity.read().in_step
        except OSError:
            is_stored = False
        if not is_stored:
            raise RefusedError(
                "the board has the new keys, but its storage failed, so a power cut or damage may bring "
                "the old ones back. Mend the disk, restart the board, and check its keys",
                Nrc.WRITE_FAILED,
            )
