"""Replay as a program: `python -m lineside_tools.replaying RECORDING BOARD json|text [KEYS]`.

`lineside replay --bundle` runs it from inside a bundle of any release, so its path and its arguments stay as
they are. BOARD is empty for the recorded board file.
"""

import sys
from pathlib import Path

from lineside_boards.reading import InputError
from lineside_tools.onboard.replay import replay
from lineside_tools.terminal import note


def main(recording: str, board: str, style: str, keys: str | None = None) -> int:
    try:
        return replay(Path(recording), board or None, style == "json", None if keys is None else Path(keys))
    except InputError as error:
        note(f"error: {error}")
        return 2


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
