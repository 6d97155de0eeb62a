"""`lineside kit`: gathers all that a board needs into one folder."""

from pathlib import Path
from typing import Annotated

import typer

from lineside_tools.commands.interrupts import ending_in_order
from lineside_tools.commands.reaching import Keys

_ARCH_NAMES = {"aarch64": "arm64", "x86_64": "amd64", "x86-64": "amd64"}
_32_BIT = ("arm", "arm32", "armel", "armhf", "armv6l", "armv7", "armv7l", "i386", "i686", "x86")


def kit(
    board: Annotated[str, typer.Argument(metavar="BOARD", help="A shipped board's name, or a board file.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="KIT", help="A new folder.")],
    keys: Keys = None,
    arch: Annotated[
        str, typer.Option(metavar="arm64|amd64", help="The board's architecture. 32-bit is not supported.")
    ] = "arm64",
    python: Annotated[
        str, typer.Option(metavar="3.11|3.13", help="The board's Python: 3.11 on Debian 12, 3.13 on 13.")
    ] = "3.13",
    address: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=126, help="The board's address on a bus.")
    ] = None,
    listen: Annotated[
        list[str] | None,
        typer.Option(metavar="LINK", help="A link that it has whatever its board file says."),
    ] = None,
    own_packages: Annotated[
        list[Path] | None,
        typer.Option("--with", metavar="PATH", help="A package of your own: its wheel, or its folder."),
    ] = None,
) -> None:
    """Gather all that a board needs, to install it with no network and no compiler.

    This needs a package index. The kit holds the site key, but never the signing key.
    """
    import shlex

    from lineside_boards.board_file import read_board
    from lineside_boards.options.maintenance import own_links
    from lineside_boards.reading import InputError, unknown
    from lineside_tools.kits import building, install, wheels
    from lineside_tools.terminal import note

    arch = _ARCH_NAMES.get(arch.lower(), arch.lower())
    if arch in _32_BIT:
        raise InputError(
            f"--arch is {arch}, but 32-bit systems are not supported, since numpy, soxr and gpiod have no "
            "wheels for them. A Raspberry Pi 3, 4 or 5 can run the 64-bit Raspberry Pi OS: --arch arm64"
        )
    if arch not in install.MACHINES:
        raise unknown("architecture", arch, install.MACHINES)
    if python not in wheels.PYTHONS:
        raise unknown("version of Python", python, wheels.PYTHONS)
    loaded, text = read_board(board)
    links = own_links(listen or [])
    if taken := loaded.link_problems(links):
        raise InputError(f"--listen: {taken[0]}")
    for warning in loaded.warnings(links):
        note(f"warning: {board}: {warning}")
    target = wheels.Target(arch, python)
    order = building.Order(
        loaded, text, keys, target, address=address, listen=links, own_packages=own_packages or []
    )
    with ending_in_order():
        building.build(order, output, note)
    note(f"Wrote {output}: a kit for the type {loaded.type_name}, with {target}")
    note("It holds the site key, so keep it as safe as that key, and leave no copy on a board")
    note(f"On the board, run: sudo python3 {shlex.quote(str(Path(output.name, install.PROGRAM)))}")
