"""What `console` and `console-user` share."""

from pathlib import Path
from typing import Annotated

import typer

Home = Annotated[
    Path | None,
    typer.Option(
        envvar="LINESIDE_CONSOLE_HOME",
        metavar="FOLDER",
        show_default="~/.local/state/lineside",
        help="Where the console keeps its history and its users.",
    ),
]


def require_extra() -> None:
    from importlib.util import find_spec

    from lineside_boards.reading import InputError

    if not (find_spec("flask") and find_spec("cheroot")):
        raise InputError('the console is an extra; in a clone of Lineside, run: pip install ".[console]"')


def make_home(given: Path | None) -> Path:
    import os

    from lineside_boards.reading import InputError

    folder = given or Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "lineside"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be the console's home: {error.strerror}; give --home") from None
    return folder
