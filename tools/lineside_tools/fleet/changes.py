"""The changes that a rollout can make: a bundle, the sheet's settings, new keys, and maintenance."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

from lineside_boards.board_file import parse_board
from lineside_boards.boot import bundle
from lineside_boards.client.tester import Tester
from lineside_boards.maintenance import settings
from lineside_boards.maintenance.signing import check_signature
from lineside_boards.reading import InputError
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_tools.bench import changing, rotating
from lineside_tools.fleet import cells, service
from lineside_tools.fleet.results import Entry

Progress = Callable[[float], None]
"""Takes the share of one board's work that is done."""


class NotForThisBoardError(Exception):
    """The board is to be left as it is, and that is no failure."""


class Change(ABC):
    """One kind of change."""

    needs_maintenance = True
    returns_to_service = True
    uses_site_key = True
    """Whether a board must already have the site key that the rollout was given."""

    @abstractmethod
    def plan(self, entry: Entry, tester: Tester) -> list[str]:
        """Return what would change on a board. What is refused here costs it no time out of service."""

    @abstractmethod
    def apply(self, entry: Entry, tester: Tester, key: bytes, progress: Progress) -> str:
        """Make the change, and return any remark for the table."""

    def may_be_the_cause(self, entry: Entry) -> bool:
        """Return whether this change could be why a board, which has it already, does not run."""
        return self.needs_maintenance


class Flash(Change):
    def __init__(self, data: bytes, downgrade: bool) -> None:
        self._data, self._downgrade = data, downgrade
        self._head = bundle.read_head(data)
        self._board_file = bundle.read_files(data)[bundle.BOARD_FILE].decode(errors="replace")

    def plan(self, entry: Entry, tester: Tester) -> list[str]:
        about, manifest = entry.about, self._head.manifest
        if about["type"] != manifest.type:
            raise NotForThisBoardError(f"its type is {about['type']}, and the bundle is for {manifest.type}")
        if changing.runs_already(tester, about, self._data):
            return []
        if about.get("signer"):
            check_signature(self._head, bytes.fromhex(about["signer"]))
        if not (version := about["version"]):
            return [f"version: none -> {manifest.version}"]
        if bundle.version_key(manifest.version) < bundle.version_key(version) and not self._downgrade:
            raise RefusedError(f"version {manifest.version} is older than the board's; give --downgrade")
        changes, config = [f"version: {version} -> {manifest.version}"], tester.text("config")
        with suppress(ValueError):  # The board says what is wrong, in its trial.
            merged = settings.carry_over(tester.text("bundled-config"), config, self._board_file)
            changes += map(str, settings.differences(config, merged))
        return changes

    def apply(self, entry: Entry, tester: Tester, key: bytes, progress: Progress) -> str:
        sizes, matched = [len(self._data)], _as_in_the_row(entry, tester)
        changing.flash(
            tester,
            key,
            self._data,
            lambda done: progress(done / sizes[-1]),
            downgrade=self._downgrade,
            sending=sizes.append,
        )
        remark = f"{sum(sizes[1:])} bytes sent"
        if moved := ", ".join(sorted(matched - _as_in_the_row(entry, tester))):
            remark += f"; the release has changed the row's {moved}, so run fleet config"
        return remark


def _as_in_the_row(entry: Entry, tester: Tester) -> set[str]:
    """Return the settings that a board has as its row gives them. Only `fleet config` reports a bad cell."""
    if entry.site.settings and entry.about["version"]:
        with suppress(InputError):
            row = cells.read(entry.site, tester.fetch("settings"))
            return {".".join(each.key) for each in row if each.is_met}
    return set()


class Configure(Change):
    """Gives each board the settings of its row."""

    def plan(self, entry: Entry, tester: Tester) -> list[str]:
        if not entry.site.settings:
            return []
        old, new = self._edited(entry, tester)
        with suppress(InputError):
            # A board of another release may have a file that this one cannot judge.
            parse_board(old, entry.about["type"])
            self._require_valid(new, entry)
        return list(map(str, settings.differences(old, new)))

    def apply(self, entry: Entry, tester: Tester, key: bytes, progress: Progress) -> str:
        changing.configure(tester, key, *self._edited(entry, tester))
        return ""

    def may_be_the_cause(self, entry: Entry) -> bool:
        return bool(entry.site.settings)

    def _edited(self, entry: Entry, tester: Tester) -> tuple[str, str]:
        """A value that is only the default is written too, so that a later release does not change it."""
        old = tester.text("config")
        written = settings.keys_of(old)
        changes = [
            (each.key, each.value)
            for each in cells.read(entry.site, tester.fetch("settings"))
            if not (each.is_met and any(key[: len(each.key)] == each.key for key in written))
        ]
        return old, settings.edit(old, changes) if changes else old

    def _require_valid(self, text: str, entry: Entry) -> None:
        try:
            parse_board(text, entry.about["type"])
        except InputError as error:
            raise RefusedError(f"line {entry.site.row.line}: {error}") from None


class RotateKeys(Change):
    needs_maintenance = returns_to_service = uses_site_key = False

    def __init__(self, change: rotating.KeyChange) -> None:
        self._change = change

    def plan(self, entry: Entry, tester: Tester) -> list[str]:
        about = entry.about
        if self._change.is_done(about):
            if not changing.is_signed(tester, about):
                raise RefusedError(f"it has the new keys, but {rotating.NEEDS_A_BUNDLE}")
            return []
        self._change.require_possible(about)
        if about["manifest_sha256"] and not (service.is_held(about) or self._change.signature_for(about)):
            raise RefusedError(
                f"it could not stay in service; sign its version {about['version']} with lineside bundle "
                "sign, and give that with --bundle"
            )
        return [f"signer: {about['signer'][:12]} -> {self._change.permit.new_signer.hex()[:12]}"]

    def apply(self, entry: Entry, tester: Tester, key: bytes, progress: Progress) -> str:
        return "" if rotating.rotate(tester, self._change) else rotating.NEEDS_A_BUNDLE


class TakeOut(Change):
    returns_to_service = False

    def plan(self, entry: Entry, tester: Tester) -> list[str]:
        is_there = service.is_held(entry.about) and not service.is_left_by_a_rollout(tester)
        return [] if is_there else [f"state: {entry.about['state']} -> maintenance"]

    def apply(self, entry: Entry, tester: Tester, key: bytes, progress: Progress) -> str:
        service.take_out(tester, key)
        return ""


class PutInService(Change):
    needs_maintenance = returns_to_service = False

    def __init__(self, watch_s: float) -> None:
        self._watch_s = watch_s

    def plan(self, entry: Entry, tester: Tester) -> list[str]:
        if not entry.about["version"]:
            raise RefusedError("the board is blank; flash a bundle first")
        return [f"state: {entry.about['state']} -> running"] if service.is_held(entry.about) else []

    def apply(self, entry: Entry, tester: Tester, key: bytes, progress: Progress) -> str:
        service.put_back(tester, key, self._watch_s)
        return ""
