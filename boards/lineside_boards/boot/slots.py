"""The A and B slots, and the one record that says which runs, with which configuration.

A flash and a change of configuration are the same thing here: a new `Setup` gets one trial. Each step is one
write of that record, so no interruption can leave part of a change.
"""

import hashlib
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from lineside_boards.boot import unpacking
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


class Choice(NamedTuple):
    role: Role
    state: State
    code: Path | None = None
    """The folder to import from, unless the installed code is to run."""


class Slots:
    def __init__(self, home: Home) -> None:
        self._home = home
        self.record = Sealed(home.folder / "boot", home.disk)

    def state(self) -> State:
        return _state(self.record.read().record or {})

    def write(self, state: State) -> State:
        self.record.write(asdict(state))
        return state

    def bundle(self, setup: Setup) -> bytes:
        try:
            data = self._path(setup.slot).read_bytes()
        except OSError as error:
            raise RefusedError(f"slot {setup.slot} cannot be read: {error.strerror}") from None
        if hashlib.sha256(data).hexdigest() != setup.sha256:
            raise RefusedError(f"slot {setup.slot} fails its checksum")
        return data

    def take_incoming(self) -> str:
        """Move the bundle that has arrived into the slot that is not in use, and return that slot."""
        current = self.state().current
        slot = "b" if current and current.slot == "a" else "a"
        self._home.disk.put_in_place(self._home.incoming, self._path(slot))
        return slot

    def propose(self, trial: Trial) -> None:
        self.write(replace(self.state(), trial=trial))

    def choose(self) -> Choice:
        """What to start now. It always finds something, even on a disk that can no longer be written."""
        state = self._mended()
        if state.trial is not None:
            reason = "the board was reset, or lost power, before the trial ended"
            if not state.trial.begun:
                try:
                    code = self._code(state.trial.setup)
                    # On record first, so that a trial that takes the whole computer down gets no second one.
                    begun = self.write(replace(state, trial=replace(state.trial, begun=True)))
                    return Choice(Role.TRIAL, begun, code)
                except (RefusedError, OSError) as error:
                    reason = str(error)
            with suppress(OSError):
                state = self.roll_back(reason)
        if state.current is None:
            return Choice(Role.RESCUE, state)
        try:
            return Choice(Role.CURRENT, state, self._code(state.current))
        except RefusedError as error:
            return self._fall_back(state, str(error))
        except OSError:
            return Choice(Role.RESCUE, state)

    def confirm(self) -> None:
        state = self.state()
        if state.trial is None:
            return
        new, old = state.trial.setup, state.current
        previous = old if old and old.slot != new.slot else state.previous
        self.write(
            State(new, previous, None, state.outcomes).told("kept", f"{state.trial.what} passed its trial")
        )

    def roll_back(self, reason: str) -> State:
        state = self.state()
        assert state.trial is not None
        text = f"{state.trial.what} failed its trial, and was rolled back: {reason}"
        return self.write(replace(state, trial=None).told("rolled-back", text))

    def _fall_back(self, state: State, cause: str) -> Choice:
        """Older firmware was not commissioned for today's railway, so it waits in maintenance."""
        with suppress(RefusedError, OSError):
            if state.previous is not None:
                code = self._code(state.previous)
                self._home.hold(True)
                text = f"{cause}, so version {state.previous.version} runs, in maintenance"
                state = State(state.previous, outcomes=state.outcomes).told("storage-damaged", text)
                return Choice(Role.CURRENT, self.write(state), code)
        text = f"{cause}, and there is no other firmware; flash it again"
        with suppress(OSError):
            if not state.outcomes or state.outcomes[-1].text != text:
                state = self.write(state.told("storage-damaged", text))
        return Choice(Role.RESCUE, state)

    def _mended(self) -> State:
        boot, identity = self.record.read(), self._home.identity.read()
        state = _state(boot.record or {})
        if damaged := boot.damaged + identity.damaged:
            effect = "the board is blank" if boot.damaged and not boot.record else "the other copy was used"
            state = state.told("storage-damaged", f"{' and '.join(damaged)} failed its checksum; {effect}")
        with suppress(OSError):
            if damaged or not boot.in_step:
                self.write(state)
            if identity.record and not identity.in_step:
                self._home.identity.write(identity.record)
        return state

    def _code(self, setup: Setup) -> Path | None:
        if setup.slot == INSTALLED:
            return None
        unpacking.ensure(self.bundle(setup), folder := self._home.folder / f"slot-{setup.slot}")
        return folder

    def _path(self, slot: str) -> Path:
        return self._home.folder / f"slot-{slot}.bundle"


def _state(record: dict[str, Any]) -> State:
    current, previous, trial = (record.get(key) for key in ("current", "previous", "trial"))
    return State(
        current and Setup(**current),
        previous and Setup(**previous),
        trial and Trial(**trial | {"setup": Setup(**trial["setup"])}),
        tuple(Outcome(**each) for each in record.get("outcomes", ())),
    )
