from typing import Any

import typer

from lineside_tools.commands.reaching import LINK, Json, Link


def discover(link: Link = LINK, as_json: Json = False) -> None:
    """List the boards on a CAN bus, a serial line or a computer."""
    import json
    from contextlib import suppress

    from lineside_boards.maintenance.links.spec import PORTS
    from lineside_boards.reading.errors import InputError, located
    from lineside_firmware.maintenance.protocol import RefusedError
    from lineside_tools.bench.connection import find_link, roll_call
    from lineside_tools.bench.tester import Tester
    from lineside_tools.terminal import aligned, note, say

    with located("--link"):
        where = find_link(link)
    counts: dict[int, int] = {}
    if where.kind == "tcp":
        testers = [
            Tester(where._replace(port=port), None, 0) for port in ([where.port] if where.port else PORTS)
        ]
    else:
        try:
            # Twice, since nothing repeats an answer to a roll call that noise has taken.
            first, second = roll_call(where), roll_call(where)
        except OSError as error:
            raise InputError(f"{where} cannot be used: {error.strerror or error}") from None
        counts = {each: max(first.get(each, 0), second.get(each, 0)) for each in sorted(first | second)}
        testers = [Tester(where, address, 2) for address, count in counts.items() if count == 1]
    boards: list[dict[str, Any]] = []
    for tester in testers:
        with tester, suppress(RefusedError):
            boards.append({"link": str(tester.link), **tester.fetch("about")})
    if as_json:
        print(json.dumps(boards, indent=2))
    elif boards:
        columns = ("address", "type", "serial", "version", "state", "link")
        for line in aligned([columns, *([board[key] or "-" for key in columns] for board in boards)]):
            say(line)
    clashes = {address: count for address, count in counts.items() if count > 1}
    for address, count in clashes.items():
        note(f"error: {count} boards have the address {address}; provision each with its own")
    if not boards and not clashes:
        note(f"No board answers at {where}")
    raise typer.Exit(0 if boards and not clashes else 1)
