"""Who may log in: `users.toml` in the console's home, format 1. It is read again whenever it changes."""

import re
from pathlib import Path
from typing import Literal

import tomli_w
from pydantic import Field
from werkzeug.security import check_password_hash, generate_password_hash

from lineside_boards import files
from lineside_boards.reading import InputError, read_toml, unknown, validate
from lineside_boards.reading.errors import located, quoted
from lineside_firmware.runtime import Params

FORMAT = 1
ROLES = ("viewer", "operator")
MIN_PASSWORD = 10


class Account(Params):
    """One user's entry in the file."""

    role: Literal["viewer", "operator"]
    password_hash: str = Field(pattern=r"^scrypt:[0-9]{1,6}:[0-9]:[0-9]\$\w+\$[0-9a-f]+$")


class _File(Params):
    """The whole file."""

    users: dict[str, Account] = Field(default_factory=dict)


class Users:
    """The console's users."""

    def __init__(self, home: Path) -> None:
        self.path = home / "users.toml"
        self._read: tuple[object, dict[str, Account]] = (None, {})

    def accounts(self) -> dict[str, Account] | None:
        """Return the accounts by name, or None if there is no file.

        A file that is damaged raises InputError, and so lets nobody in.
        """
        with located(self.path):
            try:
                found = self.path.stat()
            except FileNotFoundError:
                return None
            except OSError as error:
                raise InputError(f"cannot be read: {error.strerror}") from None
            if (version := (found.st_ino, found.st_mtime_ns, found.st_size)) != self._read[0]:
                self._read = version, validate(_File, read_toml(self.path, FORMAT)).users
        return self._read[1]

    def check(self, name: str, password: str) -> Account | None:
        """Return the account if the password is right. It takes as long for a name that does not exist."""
        accounts = self.accounts() or {}
        account = accounts.get(name) or next(iter(accounts.values()), None)
        is_right = account is not None and check_password_hash(account.password_hash, password)
        return account if is_right and name in accounts else None

    def set(self, name: str, role: str, password: str) -> None:
        if len(password) < MIN_PASSWORD:
            raise InputError(f"the password is too short; allowed: {MIN_PASSWORD} characters or more")
        account = validate(
            Account, {"role": role, "password_hash": generate_password_hash(password, "scrypt")}
        )
        self._write((self.accounts() or {}) | {check_user(name, role): account})

    def remove(self, name: str) -> None:
        if name not in (accounts := self.accounts() or {}):
            raise unknown("user", name, accounts)
        self._write({other: account for other, account in accounts.items() if other != name})

    def _write(self, accounts: dict[str, Account]) -> None:
        text = tomli_w.dumps({"format": FORMAT, **_File(users=accounts).model_dump()})
        files.write(self.path, text.encode(), private=True)


def check_user(name: str, role: str) -> str:
    if not re.fullmatch(r"\w[\w.@-]{0,31}", name):
        raise InputError(
            f"found the name {quoted(name)}; allowed: up to 32 letters, digits, dots and hyphens"
        )
    if role not in ROLES:
        raise unknown("role", role, ROLES)
    return name
