"""A flash or a change of configuration, from the tester's side: send it, and see its trial through."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from lineside_boards.boot import bundle, unpacking
from lineside_boards.client.tester import Tester
from lineside_boards.maintenance import patches
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, Routine

POLL_S = 0.25
REBUILD_S = 60
"""How long a slow board may take to make a bundle from a patch."""

About = dict[str, Any]


class RolledBackError(RefusedError):
    """The board took a change, which then failed its trial."""


def settled(tester: Tester) -> About:
    """Wait until no trial is under way, and return the board's `about`."""
    return tester.persist(lambda: _after_trial(tester))


def runs_already(tester: Tester, about: Mapping[str, Any], data: bytes) -> bool:
    """Return whether a board has that very bundle, and may run it."""
    is_same = about["bundle_sha256"] == hashlib.sha256(data).hexdigest()
    return is_same and about["state"] != "rescue" and is_signed(tester, about)


def is_signed(tester: Tester, about: Mapping[str, Any]) -> bool:
    """Return whether a board's keys allow its bundle into service. The first release does not say."""
    return not about.get("signer") or bool(tester.fetch("signature")["is_good"])


def flash(
    tester: Tester,
    key: bytes,
    data: bytes,
    progress: Callable[[int], None],
    *,
    downgrade: bool = False,
    reset_config: bool = False,
    sending: Callable[[int], None] = lambda size: None,
) -> About:
    """Send a bundle, or a patch for it. `sending` is told how many bytes `progress` will count up to."""
    # With this the board can refuse for lack of room before the transfer. A bad bundle is for it to name.
    room, files = {}, {}
    with suppress(RefusedError):
        needed = unpacking.room_needed(files := bundle.read_files(data))
        room = {"unpacked_bytes": needed.size, "unpacked_files": needed.files}

    def send(patch: bytes) -> None:
        head, payload = bundle.read_head(data).text.decode(errors="replace"), patch or data
        there = tester.run(Routine.OFFER, head=head, downgrade=downgrade, patch_bytes=len(patch), **room)
        resume = hashlib.sha256(payload[: there["received"]]).hexdigest() == there["sha256"]
        sending(len(payload))
        tester.write("bundle", payload, resume, progress)

    def submit() -> None:
        if files and (patch := _patch(tester, files, worth_bytes=len(data) // 2)):
            send(patch)
            files.clear()  # A patch gets one try, even if the answer is lost.
            tester.allow(REBUILD_S)
            if not tester.run(Routine.INSTALL, reset_config=reset_config).get("needs_whole"):
                return
        send(b"")
        tester.run(Routine.INSTALL, reset_config=reset_config)

    return _change(tester, key, submit, "bundle_sha256", data)


def _patch(tester: Tester, files: dict[str, bytes], worth_bytes: int) -> bytes:
    """Return a patch for the board's bundle, or nothing if it takes none or would save too little."""
    if not json.loads(tester.read("about")).get("manifest_sha256"):
        return b""
    patch = patches.make(files, tester.read(patches.DIGESTS, deflate=False))
    return patch if len(patch) < worth_bytes else b""


def configure(tester: Tester, key: bytes, old: str, new: str) -> About:
    """Give a board a new configuration. It refuses unless `old` is still the one that it has."""

    def submit() -> None:
        tester.write("config", new.encode(), False, lambda done: None)
        replaces, sha256 = (hashlib.sha256(text.encode()).hexdigest() for text in (old, new))
        tester.run(Routine.CONFIGURE, replaces=replaces, sha256=sha256)

    return _change(tester, key, submit, "config_sha256", new.encode())


def _change(tester: Tester, key: bytes, submit: Callable[[], None], field: str, data: bytes) -> About:
    """Make one change to a board, and see it through its trial.

    After a break, the board's own record says whether the change got through. None is made twice.
    """
    seen = max((each["number"] for each in settled(tester)["outcomes"]), default=0)

    is_submitted = False

    def step() -> About:
        nonlocal is_submitted
        while True:
            about = _after_trial(tester)
            for outcome in about["outcomes"]:
                if outcome["number"] > seen and outcome["event"] == "rolled-back":
                    left = (
                        f"has version {about['version']}, as before" if about["version"] else "is still blank"
                    )
                    raise RolledBackError(f"{outcome['text']}. The board {left}")
                if outcome["number"] > seen and outcome["event"] == "kept":
                    return about
            tester.unlock(key)
            submit()
            is_submitted = True
            tester.allow(about["trial_limit_s"])

    try:
        about = tester.persist(step)
    except RefusedError as error:
        if is_submitted and error.code in (Nrc.BUSY, Nrc.CONDITIONS):
            advice = "The board took the change, and may yet keep it; lineside log --changes will tell"
            raise RefusedError(f"{error}. {advice}", error.code) from None
        raise
    if about[field] != hashlib.sha256(data).hexdigest():
        raise RefusedError("the board does not run what was sent; another tester may have changed it")
    return about


def _after_trial(tester: Tester) -> About:
    deadline = None
    while (about := json.loads(tester.read("about")))["trial"] or about["state"] in ("trial", "start-up"):
        if deadline is None:
            deadline = time.monotonic() + about["trial_limit_s"]
            tester.allow(about["trial_limit_s"])
        if time.monotonic() > deadline:
            reason = f"the board has not finished starting; its state is {about['state']}"
            raise RefusedError(reason, Nrc.CONDITIONS)
        time.sleep(POLL_S)
    return dict(about)
