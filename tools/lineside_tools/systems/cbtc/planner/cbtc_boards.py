"""`lineside plan cbtc-boards`: the board files of a whole line."""

from pathlib import Path
from typing import Annotated

import typer


def cbtc_boards(
    line: Annotated[str, typer.Argument(metavar="LINE", help="A shipped CBTC line's name, or a TOML file.")],
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="It must be new or empty.")
    ],
    trains: Annotated[int, typer.Option(metavar="N", help="How many trains, numbered from 1.")] = 1,
    subnet: Annotated[
        str | None, typer.Option(metavar="NET", help="Such as 10.20.0.0/22. Without it, all is on loopback.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the addresses as JSON.")] = False,
) -> None:
    """Write a board file for every unit of a CBTC line, and print the address of each board and radio."""
    import json
    from ipaddress import IPv4Network

    from lineside_boards import files
    from lineside_boards.board_file import dump_board
    from lineside_boards.reading import InputError
    from lineside_boards.reading.errors import quoted
    from lineside_firmware.cbtc.supervision.timetable import Timetable
    from lineside_hil.systems.cbtc.boards import Addresses, make_boards
    from lineside_hil.systems.cbtc.line_file import load_line
    from lineside_tools.terminal import aligned, note, say

    if not 0 <= trains <= 250:
        raise InputError(f"--trains is {trains}; allowed: from 0 up to 250")
    try:
        addresses = Addresses(None if subnet is None else IPv4Network(subnet))
    except ValueError:
        raise InputError(f"--subnet is {quoted(subnet)}; allowed: an IPv4 network, as 10.20.0.0/22") from None
    boards = make_boards(load_line(line), Timetable(), range(1, trains + 1), addresses)
    files.make_folder(folder)
    if any(not path.name.startswith(files.DRAFT_PREFIX) for path in folder.iterdir()):
        raise InputError(f"{folder}: is not empty, and was left as it is")
    files.create({folder / f"{name}.toml": dump_board(board).encode() for name, board in boards.items()})
    note(f"Wrote {len(boards)} board files to {folder}")
    if as_json:
        print(json.dumps(dict(sorted(addresses.items())), indent=2))
    else:
        for text in aligned([("board or radio", "address"), *sorted(addresses.items())]):
            say(text)
