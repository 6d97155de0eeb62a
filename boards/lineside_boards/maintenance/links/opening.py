"""Opens the kind of bus that a link names."""

from lineside_boards.maintenance.links.bus import Bus
from lineside_boards.options.link import Link


def open_bus(link: Link, address: int | None) -> Bus:
    """Open it as the board with that address, or as a tester. Only that kind's library is imported."""
    if link.kind == "can":
        from lineside_boards.maintenance.links.iso_tp import IsoTp

        return IsoTp(link, address)
    from lineside_boards.maintenance.links.serial_line import BoardEnd, TesterEnd

    return TesterEnd(link) if address is None else BoardEnd(link, address)
