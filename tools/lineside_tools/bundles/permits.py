"""The file `rotation.json` in a folder of keys: the old signing key's permit for boards to take them."""

import json
from pathlib import Path

from lineside_boards.maintenance.rotation_messages import Permit, site_identity
from lineside_boards.reading.errors import InputError, located, quoted
from lineside_boards.reading.text import MIB, read_text
from lineside_tools.bundles import keys

FILE = "rotation.json"
FORMAT = 1


def generate_successor(folder: Path, old: Path) -> None:
    """Write new keys, with their permit. The link key stays, as its boards must change it together."""
    old_key = keys.signing_key(old)
    link = {keys.LINK: f"{keys.link_key(old).hex()}\n".encode()} if (old / keys.LINK).exists() else {}

    def more(signer: bytes, site_key: bytes) -> dict[str, bytes]:
        record = {"format": FORMAT, **Permit.issue(old_key, signer, site_key).as_json()}
        return {FILE: f"{json.dumps(record, indent=2)}\n".encode(), **link}

    keys.generate(folder, more)


def read(folder: Path) -> Permit | None:
    """Return the folder's permit, if it has one. It must be for the keys that lie beside it."""
    if not (path := folder / FILE).exists():
        return None
    with located(path):
        text = read_text(path, MIB)
        try:
            record = json.loads(text)
            permit = Permit.parse(record)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is damaged: {error}") from None
        if record.get("format") != FORMAT:
            raise InputError(
                f"format is {quoted(record.get('format'))}, but this release reads format {FORMAT}"
            )
        if not permit.is_from(permit.old_signer):
            raise InputError("has been altered: its signature is wrong")
    if permit.new_signer != keys.public_key(folder):
        raise InputError(f"{path}: is for another {keys.PUBLIC} than the one beside it")
    if (folder / keys.SITE).exists() and permit.new_site != site_identity(keys.site_key(folder)):
        raise InputError(f"{path}: is for another {keys.SITE} than the one beside it")
    return permit


def find(new: Path, old: Path | None) -> Permit:
    """Return the permit to go from one folder's keys to the other's. The old signing key can give it now."""
    signer, site_key = keys.public_key(new), keys.site_key(new)
    if old is not None and (old / keys.SIGNING).exists():
        return Permit.issue(keys.signing_key(old), signer, site_key)
    if (permit := read(new)) is None:
        raise InputError(
            f"{new}: has no {FILE}, by which the old signing key permits the change; "
            "make the new keys with: lineside bundle keygen NEW --replaces OLD"
        )
    return permit
