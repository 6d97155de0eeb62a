"""`lineside image`: turns a stock image and a kit into a card that provisions itself."""

from pathlib import Path
from typing import Annotated

import typer

from lineside_tools.commands.interrupts import ending_in_order


def image(
    base: Annotated[
        Path, typer.Argument(metavar="BASE.img", help="Raspberry Pi OS Lite (64-bit), or Debian for a Pi.")
    ],
    kit: Annotated[Path, typer.Argument(metavar="KIT", help="From lineside kit.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A file, never a device.")],
    serial: Annotated[
        str | None, typer.Option(metavar="TEXT", help="For one card only. Otherwise each makes up its own.")
    ] = None,
    address: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=126, help="Its address, in place of the kit's.")
    ] = None,
    listen: Annotated[
        list[str] | None, typer.Option(metavar="LINK", help="A maintenance link, in place of the kit's.")
    ] = None,
    ntp: Annotated[
        list[str] | None, typer.Option(metavar="HOST", help="The site's time server. Repeat it for more.")
    ] = None,
    ssh_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Public keys with which root may log in over SSH.")
    ] = None,
    own_files: Annotated[
        Path | None, typer.Option("--files", metavar="FOLDER", help="More files for the root file system.")
    ] = None,
) -> None:
    """Make the image of an SD card that provisions itself at its first boot, with no network.

    It needs no root. The image holds the site key.
    """
    import re
    import sys

    from lineside_boards.options.maintenance import own_links
    from lineside_boards.reading.errors import InputError, quoted
    from lineside_tools.onboard.provisioning import check_serial
    from lineside_tools.terminal import note

    if sys.platform != "linux":
        raise InputError("making a card needs Linux. On Windows, WSL will do")
    from lineside_tools.cards import building

    for server in ntp or ():
        if not re.fullmatch(r"[\w.:-]{1,253}", server, re.ASCII):
            raise InputError(f"--ntp is {quoted(server)}; allowed: a host's name or address")
    order = building.Order(
        base,
        kit,
        serial=None if serial is None else check_serial(serial),
        address=address,
        listen=own_links(listen or []),
        time_servers=ntp or [],
        ssh_keys=ssh_key,
        own_files=own_files,
    )
    with ending_in_order():
        card = building.build(order, output)
    links = ", ".join(map(str, card.board.maintenance.links(card.links)))
    note(f"Wrote {output}: {card.size >> 20} MiB of {card.base.name}, for the type {card.board.type_name}")
    note(f"After its first boot, the board waits for its first flash on {links}")
    note("It holds the site key until its first boot, so keep it as safe as that key")
