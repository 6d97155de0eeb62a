"""`lineside doctor`: tries a board's devices."""

from typing import Annotated

import typer


def doctor(
    board: Annotated[str, typer.Argument(metavar="BOARD", help="A shipped board's name, or a board file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Try a board's devices, and say how to fix what is missing.

    It drives no output. Run it as the user that will run the board, with the board stopped.
    """
    import json

    from lineside_boards.board_file import load_board
    from lineside_boards.linux import require_linux
    from lineside_tools.terminal import say, say_finding

    loaded = load_board(board)
    require_linux()
    from lineside_boards.linux.doctor import examine

    findings = list(examine(loaded))
    failures = sum(finding.status == "failed" for finding in findings)
    if as_json:
        found = [finding._asdict() for finding in findings]
        print(json.dumps({"board": loaded.name, "passed": not failures, "findings": found}, indent=2))
    else:
        for status, device, place, detail, fix in findings:
            say_finding(status, f"{device} ({place}): {detail}")
            if fix:
                say(f"      {fix}")
        say()
        say(f"{board}: {failures} to fix" if failures else f"{board}: ready to run", "bold")
    raise typer.Exit(1 if failures else 0)
