"""`lineside boards`: lists the shipped boards."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer


def boards(as_json: Annotated[bool, typer.Option("--json", help="Print the list as JSON.")] = False) -> None:
    """List the shipped boards."""
    from lineside_boards.board_file import FORMAT
    from lineside_boards.catalogue import shipped_boards

    list_files(shipped_boards(), FORMAT, as_json)


def list_files(files: Mapping[str, Path], version: int, as_json: bool) -> None:
    import json

    from lineside_boards.reading import read_toml
    from lineside_tools.terminal import aligned

    rows = [(name, read_toml(path, version).get("description", "")) for name, path in files.items()]
    if as_json:
        print(json.dumps([{"name": name, "description": text} for name, text in rows], indent=2))
    else:
        print(*aligned(rows), sep="\n")
