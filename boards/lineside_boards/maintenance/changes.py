"""Everything that changes a board. The server has checked the key before any of it is called.

An OSError that leaves here always means that the change was not made.
"""

import hashlib
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

from lineside_boards.board_file import parse_board
from lineside_boards.boot.disk import cause
from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import INSTALLED, Role, Setup, Trial
from lineside_boards.maintenance import settings
from lineside_boards.maintenance.commands import Commands
from lineside_boards.maintenance.forcing import Forcing
from lineside_boards.maintenance.incoming import IncomingBundle
from lineside_boards.maintenance.journal import CLEARED
from lineside_boards.maintenance.orders import Order
from lineside_boards.maintenance.parts import Parts
from lineside_boards.reading import InputError
from lineside_boards.reading.toml import MAX_BYTES
from lineside_boards.recorder.tap import Mode
from lineside_firmware.maintenance.access import Gate
from lineside_firmware.maintenance.io_control import IoControl
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, Routine
from lineside_firmware.maintenance.server import Session

if TYPE_CHECKING:
    from lineside_boards.maintenance.rotation import Rotation

SETTLE_S = 5
"""Long enough for the slowest loop to obey, and for its permissions to lapse."""
RESTART_S = 0.2
"""For the answer to leave first."""

Arguments = dict[str, Any]


class Changes:
    def __init__(self, parts: Parts, commands: Commands, gate: Gate) -> None:
        self._parts = parts
        self._gate = gate
        self._rotation: Rotation | None = None
        self._commands = commands
        self.forcing = Forcing(parts)
        self._bundle = IncomingBundle(parts)
        self._config = bytearray()
        self._receiver: object = None
        self._restarting = False
        self._held_by: str | None = None

    def require_safe(self) -> None:
        """It goes by what the loop reports, and not by what it was asked.

        It does not wait for a read-back, since a change may be what mends the way to an output.
        """
        view = self._parts.view
        if not self._home.held:
            raise RefusedError("the board is in service; run: lineside maintenance on", Nrc.CONDITIONS)
        self._require_settled()
        self.forcing.require_none()
        self._wait(
            lambda: view.is_fresh and view.mode is Mode.MAINTENANCE and not view.unsafe(),
            "its outputs are safe",
        )

    def run(self, routine: Routine, arguments: Arguments, session: Session) -> Arguments:
        routines: dict[Routine, Callable[[Arguments, Session], Arguments | None]] = {
            Routine.ENTER: self._enter,
            Routine.LEAVE: self._leave,
            Routine.OFFER: self._take_offer,
            Routine.INSTALL: self._install,
            Routine.CONFIGURE: self._configure,
            Routine.COMMAND: self._commands.run,
            Routine.BEGIN_ROTATION: self._begin_rotation,
            Routine.ROTATE_KEYS: self._rotate_keys,
            Routine.PREPARE_FORCE: self.forcing.prepare,
        }
        return routines[routine](arguments, session) or {}

    def receive(self, name: str, size: int, resume: bool) -> tuple[int, Callable[[bytes], None]]:
        position = 0
        if name == "bundle":
            position = self._bundle.begin(size, resume)
        elif name != "config" or resume:
            raise RefusedError(f"the file {name[:60]!r} cannot be written that way", Nrc.OUT_OF_RANGE)
        elif size > MAX_BYTES:
            raise RefusedError(f"a board file may have at most {MAX_BYTES >> 20} MiB")
        self._config.clear()
        mine = self._receiver = object()
        start = position

        def append(data: bytes) -> None:
            nonlocal position
            if self._receiver is not mine:
                raise RefusedError("another transfer has begun since", Nrc.TRANSFER_SUSPENDED)
            if name == "bundle":
                self._bundle.write(data, at=position)
            else:
                self._config += data
            position += len(data)

        return start, append

    def control(self, request: IoControl, session: Session) -> float:
        return self.forcing.control(request, session, self.require_safe)

    def restart(self, who: str) -> None:
        self._parts.journal.change("restart", f"restarted by {who}")
        self._restart_soon()

    def clear_troubles(self, who: str) -> None:
        self._parts.journal.change(CLEARED, f"trouble codes cleared by {who}")

    def standing(self) -> str:
        return self._parts.standing()

    @property
    def _home(self) -> Home:
        return self._parts.store.home

    def _enter(self, _: Arguments, session: Session) -> None:
        """Store the hold first. A board that stopped without it would return to service at its next start."""
        self.forcing.release(f"{session.who} asked for safe outputs")
        was_held, storage_fault = self._home.held, None
        try:
            self._home.hold(True)
        except OSError as error:
            if not self._home.held:
                reason = f"the board's storage failed: {cause(error)}. {self.standing()}"
                raise RefusedError(f"{reason}. To make it safe, switch it off", Nrc.WRITE_FAILED) from None
            storage_fault = cause(error)
        self._parts.order(Order.MODE, Mode.MAINTENANCE)
        if not was_held:
            self._parts.journal.changed("maintenance-on", f"put in maintenance by {session.who}")
        elif session.tester != self._held_by:
            # So that a rollout which took the board out does not put it back under this tester's hands.
            self._parts.journal.changed("maintenance-on", f"kept in maintenance by {session.who}")
        self._held_by = session.tester
        try:
            self.require_safe()
            self._require_read_back()
        except RefusedError as error:
            raise RefusedError(f"the board is set to maintenance, but {error}", error.code) from None
        if storage_fault is not None:
            reason = (
                "the board is in maintenance, but a power cut may undo that. "
                f"Its storage failed: {storage_fault}"
            )
            raise RefusedError(reason, Nrc.WRITE_FAILED)

    def _require_read_back(self) -> None:
        view = self._parts.view
        try:
            self._wait(lambda: view.is_fresh and not view.unproved, "its outputs read back as safe")
        except RefusedError:
            if not (unproved := view.unproved):
                raise
            reason = f"these outputs do not read back as safe, and may be live: {', '.join(unproved)}"
            raise RefusedError(f"{reason}. The board can still be configured", Nrc.CONDITIONS) from None

    def _leave(self, _: Arguments, session: Session) -> None:
        parts = self._parts
        self._require_settled()
        if parts.plan.setup is None:
            raise RefusedError("the board is blank; flash a bundle first", Nrc.CONDITIONS)
        if not self._home.held and parts.view.mode is Mode.IN_SERVICE:
            return
        self._require_signed(parts.plan.setup)
        # A loop that has stalled could not obey, and its next start would then be in service.
        self._wait(lambda: parts.view.is_fresh, "it is cycling, so the board stays in maintenance")
        with parts.journal.changing("maintenance-off", f"returned to service by {session.who}"):
            try:
                self._home.hold(False)
            except OSError:
                if self._home.held:
                    raise
                # Only the sync failed. At worst a power cut brings the hold back, which is the safe side.
        if parts.plan.role is Role.RESCUE:
            self._restart_soon()
            return
        parts.order(Order.MODE, Mode.IN_SERVICE)
        try:
            self._wait(lambda: parts.view.mode is Mode.IN_SERVICE, "it is back in service")
        except RefusedError as error:
            self._hold_again(error)

    def _require_signed(self, setup: Setup) -> None:
        """Refuse to put a bundle in service that only a retired key signed."""
        from lineside_boards.maintenance import signing

        signer = bytes.fromhex(self._parts.unit.signer)
        if setup.slot != INSTALLED:
            signing.check_slot(self._parts.store, setup, signer)
        with suppress(OSError):
            signing.forget_retired_slot(self._parts.store, signer)

    def _hold_again(self, failure: RefusedError) -> NoReturn:
        """Take back a release that the loop has not obeyed, so that it cannot take effect later."""
        self._parts.order(Order.MODE, Mode.MAINTENANCE)
        self._parts.journal.changed("change-failed", f"maintenance-off was not carried out: {failure}")
        with suppress(OSError):
            self._home.hold(True)
        effect = "It stays in maintenance" if self._home.held else "Its next start will be in service"
        raise RefusedError(f"{failure}. {effect}", failure.code)

    def _take_offer(self, arguments: Arguments, _: Session) -> Arguments:
        self._receiver = None
        return self._bundle.offer(arguments)

    def _begin_rotation(self, _: Arguments, session: Session) -> Arguments:
        from lineside_boards.maintenance.rotation import Rotation

        self._rotation = Rotation(self._parts, self._gate, self.require_safe)
        return {"share": self._rotation.exchange.share.hex()}

    def _rotate_keys(self, arguments: Arguments, session: Session) -> None:
        rotation, self._rotation = self._rotation, None
        if rotation is None:
            raise RefusedError("no rotation has been begun", Nrc.SEQUENCE)
        self._require_settled()
        rotation.carry_out(arguments, session.who)

    def _install(self, arguments: Arguments, session: Session) -> Arguments:
        self._bundle.require_whole()
        self._receiver = None
        if not self._bundle.rebuild():
            return {"needs_whole": True}
        old, resets = self._parts.slots().current, arguments.get("reset_config") is True
        try:
            new = self._bundle.finish()
            base = config = new.board_file.decode()
            if old is not None and not resets:
                config = settings.carry_over(old.base, old.config, base)
            text = f"version {new.version} (bundle {new.sha256[:12]})"
            text += f" over {old.version if old else 'a blank board'}"
            text += ", without the board's own settings" if resets else ""
            with self._parts.journal.changing("flash", f"{text}, by {session.who}"):
                slot = self._parts.store.take_incoming()
                setup = Setup(slot=slot, version=new.version, sha256=new.sha256, base=base, config=config)
                self._try(setup, f"version {new.version}", session)
        except ValueError as error:
            raise RefusedError(str(error)) from None
        finally:
            self._bundle.discard()
        return {}

    def _configure(self, arguments: Arguments, session: Session) -> None:
        current, unit = self._parts.slots().current, self._parts.plan.unit
        if current is None:
            raise RefusedError("the board is blank; flash a bundle first", Nrc.CONDITIONS)
        if arguments.get("replaces") != current.config_sha256:
            raise RefusedError("the configuration has changed since it was read; look at it, and try again")
        if arguments.get("sha256") != hashlib.sha256(self._config).hexdigest():
            raise RefusedError("the board file did not arrive whole", Nrc.SEQUENCE)
        try:
            found = parse_board(text := self._config.decode(), unit.type).declared_type
        except (InputError, UnicodeDecodeError) as error:
            raise RefusedError(str(error), Nrc.OUT_OF_RANGE) from None
        if found not in (None, unit.type):
            raise RefusedError(f"the file is for the type {found}, and this board is {unit.type}")
        differences = [*map(str, settings.differences(current.config, text))] or [
            "only its comments or layout"
        ]
        with self._parts.journal.changing(
            "configure", *(f"{each}, by {session.who}" for each in differences)
        ):
            setup = replace(current, config=text)
            self._try(setup, f"configuration {setup.config_sha256[:12]}", session)

    def _try(self, setup: Setup, what: str, session: Session) -> None:
        """The limits are those in force now, so that a bad change cannot shorten its own trial."""
        options = self._parts.board.maintenance
        self._parts.store.propose(Trial(setup, what, session.link, options.start_s, options.trial_s))
        self._restart_soon()

    def _require_settled(self) -> None:
        state = self._parts.slots()
        if state.trial or self._restarting:
            doing = f"{state.trial.what} is on trial" if state.trial else "the board is restarting"
            raise RefusedError(f"{doing}; wait for that to end", Nrc.BUSY)

    def _wait(self, holds: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + SETTLE_S
        while not holds():
            if time.monotonic() > deadline:
                reason = f"the control loop has not shown that {what}; its state is {self._parts.state}"
                raise RefusedError(reason, Nrc.CONDITIONS)
            time.sleep(0.02)

    def _restart_soon(self) -> None:
        self._restarting = True
        threading.Timer(RESTART_S, self._parts.order, (Order.RESTART, None)).start()
