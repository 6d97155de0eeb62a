"""Replays a recording and prints the verdict."""

import json
from functools import partial
from pathlib import Path

from lineside_boards.board_file import load_board
from lineside_boards.events.known import trouble_names
from lineside_boards.reading.errors import InputError, located
from lineside_boards.recorder.reading import Recording, read_bytes
from lineside_boards.recorder.recorder import firmware_sha256
from lineside_boards.recorder.replay import Outcome, Replay
from lineside_hal.ports import SECOND
from lineside_tools.terminal import note, progress, say


def replay(file: Path, board: str | None, as_json: bool, keys: Path | None = None) -> int:
    """Replay a recording, print the verdict, and return the exit status."""
    other, data = load_board(board) if board else None, read_bytes(file)
    with located(file):
        recording = Recording(data)
        with progress("replay", len(recording.segments)) as done:
            outcome = Replay(recording, other, partial(_link_key, keys)).run(done)
        if not outcome.cycles and outcome.difference is None:
            raise InputError("\n".join(["holds no cycle that can be replayed", *outcome.notes]))
    if recording.unreadable_bytes:
        outcome.notes.append(f"{recording.unreadable_bytes} damaged bytes were passed over")
    own, heads = firmware_sha256(), (segment.head() for segment in recording.segments)
    for version in sorted({head.version for head in heads if head.config and head.firmware_sha256 != own}):
        outcome.notes.append(f"version {version} has other controller code than this; --bundle runs its own")
    _print(outcome, as_json)
    return 0 if outcome.difference is None and not outcome.skipped else 1


def _link_key(keys: Path | None) -> bytes:
    from lineside_tools.bundles.keys import link_key

    return link_key(keys)


def _print(outcome: Outcome, as_json: bool) -> None:
    known, found = trouble_names(), outcome.difference
    troubles = [(run, event) for run, event in outcome.events if event.name in known]
    if as_json:
        difference = found and {
            "run": found.run,
            "t_s": found.at / SECOND,
            "port": found.port,
            "recorded": found.recorded,
            "replayed": found.replayed,
        }
        result = {
            "identical": found is None and not outcome.skipped,
            "cycles": outcome.cycles,
            "outputs": outcome.outputs,
            "replayed_s": outcome.replayed_ns / SECOND,
            "difference": difference,
            "troubles": [
                {"run": run, "t_s": e.at / SECOND, "name": e.name, "text": e.text} for run, e in troubles
            ],
            "notes": outcome.notes,
        }
        print(json.dumps(result, indent=2))
        return
    for text in outcome.notes:
        note(f"note: {text}")
    for run, event in troubles:
        say(f"run {run} at {event.at / SECOND:.3f} s  {event.name}: {event.text}")
    seconds = outcome.replayed_ns / SECOND
    done = f"{outcome.cycles} cycles and {outcome.outputs} output changes in {seconds:.1f} s"
    if found is not None:
        recorded, replayed = (
            int(value) if isinstance(value, bool) else value for value in (found.recorded, found.replayed)
        )
        where = f"run {found.run} at {found.at / SECOND:.6f} s"
        say(
            f"First difference: {where}, {found.port} was {recorded} on the board and is {replayed} here",
            "bold red",
        )
    elif outcome.skipped:
        say(f"Not all of it could be replayed. The rest is identical: {done}", "bold yellow")
    else:
        say(f"Identical: {done}", "bold green")
