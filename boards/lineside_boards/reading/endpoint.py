"""A network address and a port, as people write them."""

import ipaddress
import re
from contextlib import suppress

from lineside_boards.reading.errors import quoted


def endpoint(text: str) -> tuple[str, int]:
    """Return the address and the port. A host's name is refused: a board must not wait for a name server."""
    if match := re.fullmatch(r"(?:\[(.*:.*)\]|([^:]*)):([0-9]{1,5})", text):
        with suppress(ValueError):
            if 0 < int(match[3]) < 65_536:
                return str(ipaddress.ip_address(match[1] or match[2])), int(match[3])
    raise ValueError(f"found {quoted(text)}; allowed: an address and a port, as 127.0.0.1:5000 or [::1]:5000")
