from pathlib import Path
from typing import Annotated

import typer


def service(
    board: Annotated[str, typer.Argument(metavar="BOARD", help="A shipped board's name, or a board file.")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="/etc, or a folder to look them over in.")],
) -> None:
    """Write a systemd unit and udev rules to run a board without root."""
    import sys

    from lineside_boards.board_file import load_board
    from lineside_boards.catalogue import shipped_boards
    from lineside_boards.linux import service
    from lineside_boards.reading import InputError
    from lineside_hil.bench.wiring_file import run_command
    from lineside_tools import files, terminal

    load_board(board)
    python = Path(sys.executable).absolute()
    file = None if board in shipped_boards() else Path(board).resolve()
    texts = service.files(run_command(file or board))
    for name in texts:
        if (path := folder / name).exists() and not path.read_bytes().startswith(service.MARK):
            raise InputError(f"{path}: already exists, and `lineside service` did not write it")
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with files.replacing(folder / name) as draft:
            draft.write_text(text, encoding="utf-8")
        terminal.note(f"Wrote {folder / name}")
    for path in service.out_of_reach(python, python.resolve(), Path(__file__), *filter(None, [file])):
        terminal.note(f"warning: the service's own user cannot read {path}; use /opt or /etc instead")
    terminal.note(
        "With those in /etc, run as root: systemd-sysusers && udevadm control --reload && udevadm trigger "
        "&& systemctl daemon-reload && systemctl enable --now lineside"
    )
