"""The A and B slots, and the one record that says which runs, with which configuration.

A flash and a change of configuration are the same thing here: a new `Setup` gets one trial. Each step is one
write of that record, so no interruption can leave part of a change. A rollback holds even while the disk
refuses to record it.
"""

import hashlib
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from lineside_boards.boot import unpacking
from lineside_boards.boot.disk import Room, UnsyncedError, cause
from lineside_boards.boot.home import Home
from lineside_boards.boot.sealed import Sealed
from lineside_firmware.maintenance.protocol import RefusedError

INSTALLED = "installed"
"""In place of a slot: the code that `lineside run` was started from, until the first flash."""


class Role(StrEnum):
    CURRENT = "current"
    TRIAL = "trial"
    RESCUE = "rescue"
    """Only the maintenance service, from the launcher's own installation."""


@dataclass(frozen=True)
class Setup:
    slot: str
    version: str
    sha256: str
    """Of the bundle."""
    base: str
    """The board file that came in the bundle."""
    config: str
    """The board file that runs: that one, with the changes made on this board."""

    @property
    def config_sha256(self) -> str:
        return hashlib.sha256(self.config.encode()).hexdigest()


@dataclass(frozen=True)
class Trial:
    setup: Setup
    what: str
    via: str
    """The link that it came by, which must still work afterwards."""
    start_s: float
    run_s: float
    begun: bool = False


@dataclass(frozen=True)
class Outcome:
    number: int
    event: str
    text: str


@dataclass(frozen=True)
class State:
    current: Setup | None = None
    previous: Setup | None = None
    """What the other slot last ran well, for when the current one is damaged."""
    trial: Trial | None = None
    outcomes: tuple[Outcome, ...] = ()
    """The latest, for the service to log. The launcher has no log of its own."""

    def told(self, event: str, text: str) -> "State":
        number = self.outcomes[-1].number + 1 if self.outcomes else 1
        return replace(self, outcomes=(*self.outcomes[-7:], Outcome(number, event, text)))


class Rollback(NamedTuple):
    """The end of a trial that failed."""

    before: State
    """The record, with that trial in it."""
    reason: str

    @property
    def after(self) -> State:
        assert self.before.trial is not None
        text = f"{self.before.trial.what} failed its trial, and was rolled back: {self.reason}"
        return replace(self.before, trial=None).told("rolled-back", text)


class Choice(NamedTuple):
    role: Role
    state: State
    code: Path | None = None
    """The folder to import from, unless the installed code is to run."""
    rescue_reason: str = ""


class Slots:
    """`rollback` is one that has happened, though it may not be on record yet."""

    def __init__(self, home: Home, rollback: Rollback | None = None) -> None:
        self.home = home
        self._rollback = rollback
        self.record = Sealed(home.folder / "boot", home.disk)

    def state(self) -> State:
        stored = self._stored()
        return self._rollback.after if self._rollback and self._rollback.before == stored else stored

    def write(self, state: State, *, ends_trial: bool = False) -> State:
        """Store the state. After an OSError the record is as it was."""
        self.record.write(asdict(state), use_spare=ends_trial)
        return state

    def bundle(self, setup: Setup) -> bytes:
        try:
            data = self._path(setup.slot).read_bytes()
        except OSError as error:
            raise RefusedError(f"slot {setup.slot} cannot be read: {error.strerror}") from None
        if hashlib.sha256(data).hexdigest() != setup.sha256:
            raise RefusedError(f"slot {setup.slot} fails its checksum")
        return data

    def folder(self, slot: str) -> Path:
        """Return where a slot's bundle is unpacked."""
        return self.home.folder / f"slot-{slot}"

    def idle_room(self) -> Room:
        """Return what the slot that is not in use takes up, which a new bundle frees."""
        slot = self._idle_slot()
        return unpacking.room_taken(self._path(slot), self.folder(slot))

    def take_incoming(self) -> str:
        """Move the bundle that has arrived into the slot that is not in use, and return that slot."""
        slot = self._idle_slot()
        with suppress(UnsyncedError):  # The record's write syncs the same folder.
            self.home.disk.put_in_place(self.home.incoming, self._path(slot))
        return slot

    def propose(self, trial: Trial) -> None:
        try:
            self.write(replace(self.state(), trial=trial))
        except OSError:
            self._discard(trial.setup)
            raise

    def choose(self) -> Choice:
        """What to start now. It always finds something, even on a disk that can no longer be written."""
        self.record_rollback()
        state = self._mended()
        if state.trial is not None:
            try:
                return self._begin(state, state.trial)
            except RefusedError as error:
                state = self.roll_back(str(error))
            except OSError as error:
                state = self.roll_back(f"the board's storage failed: {cause(error)}")
        if state.current is None:
            return Choice(Role.RESCUE, state)
        try:
            return Choice(Role.CURRENT, state, self._code(state.current))
        except RefusedError as error:
            return self._fall_back(state, str(error))
        except OSError as error:
            return Choice(Role.RESCUE, state, rescue_reason=f"it cannot be unpacked: {cause(error)}")

    def confirm(self) -> None:
        state = self.state()
        if state.trial is None:
            return
        new, old = state.trial.setup, state.current
        previous = old if old and old.slot != new.slot else state.previous
        kept = State(new, previous, None, state.outcomes).told("kept", f"{state.trial.what} passed its trial")
        self.write(kept, ends_trial=True)

    def roll_back(self, reason: str) -> State:
        """End the trial that is on record. No failure of the disk can stop that."""
        self._rollback = rollback = Rollback(self._stored(), reason)
        self.record_rollback()
        return rollback.after

    def record_rollback(self) -> Rollback | None:
        """Try to store the last rollback. Return it if the disk still lacks it."""
        if self._rollback is not None and self._rollback.before == self._stored():
            assert self._rollback.before.trial is not None
            self._discard(self._rollback.before.trial.setup)
            try:
                self.write(self._rollback.after, ends_trial=True)
            except OSError:
                return self._rollback
        self._rollback = None
        return None

    def _stored(self) -> State:
        return _state(self.record.read().record or {})

    def _begin(self, state: State, trial: Trial) -> Choice:
        if trial.begun:
            raise RefusedError("the board was reset, lost power or could not write, before the trial ended")
        code = self._code(trial.setup)
        self.record.reserve(asdict(state))
        # On record first, so that a trial that takes the whole computer down gets no second one.
        return Choice(Role.TRIAL, self.write(replace(state, trial=replace(trial, begun=True))), code)

    def _discard(self, failed: Setup) -> None:
        """Empty the slot of a version that failed, so that it takes no room and no launcher can start it."""
        if failed.slot == self._idle_slot():
            self.home.disk.discard(self._path(failed.slot))
            unpacking.discard(self.folder(failed.slot))

    def _fall_back(self, state: State, damage: str) -> Choice:
        """Older firmware was not commissioned for today's railway, so it waits in maintenance."""
        with suppress(RefusedError, OSError):
            if state.previous is not None:
                code = self._code(state.previous)
                self.home.hold(True)
                text = f"{damage}, so version {state.previous.version} runs, in maintenance"
                state = State(state.previous, outcomes=state.outcomes).told("storage-damaged", text)
                return Choice(Role.CURRENT, self.write(state), code)
        text = f"{damage}, and there is no other firmware; flash it again"
        with suppress(OSError):
            if not state.outcomes or state.outcomes[-1].text != text:
                state = self.write(state.told("storage-damaged", text))
        return Choice(Role.RESCUE, state, rescue_reason=damage)

    def _mended(self) -> State:
        boot, identity = self.record.read(), self.home.identity.read()
        state = self.state()
        if damaged := boot.damaged + identity.damaged:
            effect = "the board is blank" if boot.damaged and not boot.record else "the other copy was used"
            state = state.told("storage-damaged", f"{' and '.join(damaged)} failed its checksum; {effect}")
        with suppress(OSError):
            if damaged or not boot.in_step:
                self.write(state)
            if identity.record and not identity.in_step:
                self.home.identity.write(identity.record)
        return state

    def _code(self, setup: Setup) -> Path | None:
        if setup.slot == INSTALLED:
            return None
        unpacking.ensure(self.bundle(setup), folder := self.folder(setup.slot))
        return folder

    def _idle_slot(self) -> str:
        current = self._stored().current
        return "b" if current and current.slot == "a" else "a"

    def _path(self, slot: str) -> Path:
        return self.home.folder / f"slot-{slot}.bundle"


def _state(record: dict[str, Any]) -> State:
    current, previous, trial = (record.get(key) for key in ("current", "previous", "trial"))
    return State(
        current and Setup(**current),
        previous and Setup(**previous),
        trial and Trial(**trial | {"setup": Setup(**trial["setup"])}),
        tuple(Outcome(**each) for each in record.get("outcomes", ())),
    )
