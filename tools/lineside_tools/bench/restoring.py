"""Works out the configuration of a spare that takes a dead board's place."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lineside_boards.maintenance import settings
from lineside_boards.maintenance.settings import Change, Key
from lineside_boards.reading import unknown
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_tools.bench.backups import Saved
from lineside_tools.bench.calibration import is_calibration

_LINKS: Key = ("maintenance", "listen")


class Restored(NamedTuple):
    config: str
    left_behind: list[Change]
    """The dead board's calibration."""
    remarks: list[str]


def lay_over(
    saved: Saved, about: Mapping[str, Any], base: str, config: str, except_keys: Sequence[str]
) -> Restored:
    """Return the spare's release, with its own calibration and the dead board's site settings.

    `base` is the board file of the spare's bundle, and `config` the one that it runs. What else was set on
    the spare belongs to wherever it was before, but for the links that it is being reached by.
    """
    if saved.type not in (None, about["type"]):
        raise RefusedError(f"the settings are of the type {saved.type}, and this board is {about['type']}")
    names = [".".join(change.key) for change in saved.changes]
    for start in except_keys:
        if not any(_is_under(name, start) for name in names):
            raise unknown("key for --except", start, names)
    # A board that has only had a new card still has the parts that were calibrated.
    is_same_unit = saved.serial == about["serial"]
    wanted = [
        c
        for c, name in zip(saved.changes, names, strict=True)
        if not any(_is_under(name, k) for k in except_keys)
    ]
    left_behind = [change for change in wanted if is_calibration(change.key) and not is_same_unit]
    of_site = [change for change in wanted if change not in left_behind]
    ports = {key[:2] for key in settings.keys_of(settings.edit(base, _as_settings(of_site)))}
    of_spare = [
        change
        for change in settings.differences(base, config)
        if change.key == _LINKS or (is_calibration(change.key) and change.key[:2] in ports)
    ]
    new = settings.edit(base, _as_settings([*of_spare, *of_site]))
    remarks = [
        f"{'.'.join(change.key)} is the site's {settings.shown(change.new)}, though this release has changed "
        f"it from {settings.shown(change.old)} to {settings.shown(released)}"
        for change in of_site
        if change.old is not None
        and (released := settings.value_of(base, change.key)) not in (change.old, change.new)
    ]
    if saved.address not in (None, about["address"]):
        remarks.append(
            f"the old board had the address {saved.address}, and this one has {about['address']}; "
            "provision it again with that address, or change the sheet"
        )
    return Restored(new if settings.differences(config, new) else config, left_behind, remarks)


def _as_settings(changes: Sequence[Change]) -> list[tuple[Key, Any]]:
    return [(change.key, change.new) for change in changes]


def _is_under(name: str, start: str) -> bool:
    return f"{name}.".startswith(f"{start}.")
