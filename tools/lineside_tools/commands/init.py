"""`lineside init`: writes a board file to edit."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    board: Annotated[str, typer.Argument(metavar="BOARD", help="A shipped board; see lineside boards.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write. It must not exist.")],
) -> None:
    """Write a commented board file to edit."""
    import shlex

    from lineside_boards import files
    from lineside_boards.catalogue import shipped_boards
    from lineside_boards.reading import unknown
    from lineside_tools import terminal

    shipped = shipped_boards()
    if board not in shipped:
        raise unknown("board", board, shipped)
    files.create({file: shipped[board].read_bytes()})
    terminal.note(f"Wrote {file}. Edit it, then run: lineside check {shlex.quote(str(file))}")
