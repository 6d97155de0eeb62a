"""Tells systemd that the board is ready and alive (sd_notify). The protocol is one datagram a message."""

import os
import socket
from contextlib import suppress


class Notifier:
    """Sends notices to systemd. It does nothing unless a service manager has set NOTIFY_SOCKET."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)

    def send(self, **fields: object) -> None:
        if self._address:
            message = "\n".join(f"{key}={' '.join(str(value).splitlines())}" for key, value in fields.items())
            # A manager that is not listening will draw its own conclusion.
            with suppress(OSError):
                self._socket.sendto(message.encode(errors="replace"), self._address)

    def close(self) -> None:
        self._socket.close()
