"""Gives a board its identity and its keys, for a real computer or for a practice run."""

import os
import re
import secrets
import subprocess
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from lineside_boards import files
from lineside_boards.board import Board
from lineside_boards.boot.disk import cause
from lineside_boards.boot.home import Home, Unit
from lineside_boards.boot.slots import INSTALLED, Setup, Slots
from lineside_boards.maintenance import prepared_seeds
from lineside_boards.maintenance.plan import installed
from lineside_boards.reading.errors import InputError, quoted
from lineside_firmware.maintenance.protocol import board_key, key_id
from lineside_tools.bundles.keys import public_key, site_key
from lineside_tools.terminal import note

_OWN_FILES = {"boot", "unit", "maintenance", "recorder", "lost+found"}
"""What a set-up that was interrupted may have left."""
MAKE_GROUPS = ("systemd-sysusers",)
START = (
    ("udevadm", "control", "--reload"),
    ("udevadm", "trigger"),
    ("udevadm", "trigger", "--action=add", "--subsystem-match=net", "--attr-match=type=280"),  # CAN
    # A reload would not make an older systemd let go of the watchdog.
    ("systemctl", "daemon-reexec"),
    ("systemctl", "restart", "lineside"),
)


def identity(
    home: Home, kind: str, text: str, keys: Path | None, *, shares_key: bool = False, **given: object
) -> Unit:
    """Return the identity that a board is to have. Nothing is written.

    What is given as None stays as it was, or takes its default. The board gets a key of its own, unless it
    `shares_key` with the whole site, or does so already.
    """
    old = home.unit()
    if old is not None and old.type != kind and Slots(home).state().current:
        raise InputError(f"{home.folder}: holds a board of the type {old.type}; remove it to start afresh")
    fields = {"type": kind, "board_file": text} | {
        key: each for key, each in given.items() if each is not None
    }
    unit = replace(old or Unit(kind, secrets.token_hex(4).upper()), **fields)  # type: ignore[arg-type]
    key = site_key(keys)
    check_serial(unit.serial)
    if not (shares_key or unit.site_key == key.hex()):
        key = board_key(key, unit.serial)
    return replace(unit, site_key=key.hex(), signer=public_key(keys).hex())


def check_serial(serial: str) -> str:
    if not re.fullmatch("[ -~]{1,32}", serial) or serial != serial.strip():
        raise InputError(f"--serial is {quoted(serial)}; allowed: up to 32 ASCII letters, digits and signs")
    return serial


def set_up(home: Home, unit: Unit, firmware: Setup | None = None, keys: Path | None = None) -> None:
    """Write a board's identity to its home.

    A board that has run before keeps its slots, its configuration and its recorder. With the `keys` that the
    identity was made from, testers of the first release can unlock the board too.
    """
    files.make_folder(home.folder, private=True)
    with home.locked(), files.naming(home.folder):
        slots = Slots(home)
        state = slots.state()
        if state.current is None:
            home.hold(firmware is None)
            state = slots.write(replace(state, current=firmware))
        elif state.current.slot != INSTALLED and (old := home.unit()) and old.signer != unit.signer:
            home.hold(True)  # The first release's firmware would not notice that its key is retired.
        text = f"provisioned as {unit.type} {unit.serial}, for the signer {unit.signer[:12]}"
        told = asdict(state.told("provisioned", text))
        # The log must not tell of an identity that the disk then refuses, so its room is only set aside.
        slots.record.reserve(told)
        home.set_up(unit)
        slots.record.write(told, use_spare=True)
        if keys is not None:
            _prepare_seeds(home, unit, site_key(keys))
        # systemd gives the folder to the service's user once, and would not notice root's new files in it.
        owner = home.folder.stat()
        for path in home.folder.iterdir():
            with suppress(PermissionError):
                os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _prepare_seeds(home: Home, unit: Unit, key: bytes) -> None:
    home.disk.discard(home.prepared_seeds)
    if unit.site_key == key.hex():
        return
    try:
        home.disk.replace(home.prepared_seeds, prepared_seeds.prepare(key, bytes.fromhex(unit.site_key)))
    except OSError as error:
        note(
            f"warning: {home.prepared_seeds}: {cause(error)}; a tester of the first release cannot unlock it"
        )


def _is_retired(home: Home, unit: Unit, keys: Path) -> bool:
    """Return whether a rotation has taken that folder's site key off the board."""
    retired = (home.rotations.read().record or {}).get("retired", ())
    key = site_key(keys)
    return any(key_id(each).hex() in retired for each in (key, board_key(key, unit.serial)))


def for_a_run(folder: Path, board: tuple[Board, str] | None, keys: Path | None, address: int | None) -> None:
    """Prepare the home of `lineside run --home`.

    A new home runs the board with the installed code, until it is flashed.
    """
    home = Home(folder)
    given, text = board or (None, "")
    if (unit := home.unit()) is None:
        if given is None:
            raise InputError(f"{folder}: is not a board's home; give BOARD and --keys to make it one")
        if folder.exists() and {path.name.partition(".")[0] for path in folder.iterdir()} - _OWN_FILES:
            raise InputError(f"{folder}: holds other files; give a new folder for the board's home")
        set_up(home, identity(home, given.type_name, text, keys, address=address), installed(text), keys)
        return
    if given is not None and given.type_name != unit.type:
        raise InputError(f"{folder}: holds a board of the type {unit.type}, not {given.type_name}")
    if given is not None and text != unit.board_file:
        note(f"note: the board runs what {folder} holds; to change that, use lineside config import")
    if keys and _is_retired(home, unit, keys) and identity(home, unit.type, unit.board_file, keys) != unit:
        note(f"note: the board keeps the keys that have replaced those in {keys}")
        keys = None
    if keys is not None or address is not None:
        renewed = (
            identity(home, unit.type, unit.board_file, keys, address=address)
            if keys
            else replace(unit, address=address or 1)
        )
        if renewed != unit:
            set_up(home, renewed, keys=keys)


def run_all(*commands: tuple[str, ...]) -> None:
    for command in commands:
        try:
            ran = subprocess.run(command, capture_output=True, text=True, check=False)
        except OSError as error:
            raise InputError(f"cannot run {command[0]}: {error.strerror}") from None
        if ran.returncode:
            raise InputError(f"`{' '.join(command)}` failed: {ran.stderr.strip()}")
