"""The options of every command that talks to a board."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from lineside_boards.client.tester import Tester
    from lineside_boards.options import link as links

LINK = "tcp"
WAIT_S = 10

Link = Annotated[
    str,
    typer.Option(
        "--link",
        "-l",
        envvar="LINESIDE_LINK",
        metavar="LINK",
        show_default="tcp:127.0.0.1:13400",
        help="tcp:HOST:PORT, serial:/dev/ttyUSB0,baud=115200 or can:can0.",
    ),
]
Address = Annotated[
    int | None,
    typer.Option(
        envvar="LINESIDE_ADDRESS", metavar="N", min=1, max=126, help="The board's address on its bus."
    ),
]
Wait = Annotated[
    float,
    typer.Option(envvar="LINESIDE_WAIT", metavar="S", help="How long to keep trying a board that is silent."),
]
Keys = Annotated[
    Path | None, typer.Option(envvar="LINESIDE_KEYS", metavar="FOLDER", help="From lineside bundle keygen.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def check_wait(wait_s: float) -> None:
    from lineside_boards.reading.errors import InputError

    if not 0 <= wait_s <= 86_400:
        raise InputError(f"--wait is {wait_s:g}; allowed: seconds from 0 up to 86400")


def checked_link(link: str, wait_s: float) -> "links.Link":
    from lineside_boards.options.link import find_link
    from lineside_boards.reading.errors import located

    check_wait(wait_s)
    with located("--link"):
        return find_link(link)


def reach(link: str, address: int | None, wait_s: float) -> "Tester":
    from lineside_boards.client.tester import Tester

    return Tester(checked_link(link, wait_s), address, wait_s)
