"""`lineside discover`: lists the boards on a link."""

import typer

from lineside_tools.commands.reaching import LINK, WAIT_S, Json, Link, Wait, checked_link


def discover(link: Link = LINK, wait: Wait = WAIT_S, as_json: Json = False) -> None:
    """List the boards on a CAN bus, a serial line or a computer."""
    import json

    from lineside_tools.bench.discovery import find_boards
    from lineside_tools.terminal import aligned, note, say

    boards, clashes = find_boards(where := checked_link(link, wait), wait)
    if as_json:
        print(json.dumps(boards, indent=2))
    elif boards:
        columns = ("address", "type", "serial", "version", "state", "link")
        for line in aligned([columns, *([board[key] or "-" for key in columns] for board in boards)]):
            say(line)
    for address, count in clashes.items():
        note(f"error: {count} boards have the address {address}; provision each with its own")
    if not boards and not clashes:
        note(f"No board answers at {where}")
    raise typer.Exit(0 if boards and not clashes else 1)
