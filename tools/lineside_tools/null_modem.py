"""A serial cable made of two ptys, so that a simulated board can be reached as over a real one."""

import os
import select
import threading
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lineside_boards.reading import InputError
from lineside_tools.files import check_writable


@contextmanager
def null_modem(path: Path) -> Iterator[str]:
    """Link `path` to the tester's end, and yield the board's."""
    check_writable(path)
    if os.path.lexists(path) and not (path.is_symlink() and str(path.readlink()).startswith("/dev/")):
        raise InputError(f"{path}: already exists, and was left as it is")
    with ExitStack() as stack:
        (near, board), (far, tester), (ended, end) = os.openpty(), os.openpty(), os.pipe()
        for fd in (near, board, far, tester, ended, end):
            stack.callback(os.close, fd)
        for master, slave in ((near, board), (far, tester)):
            tty.setraw(slave)
            os.set_blocking(master, False)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(tester))
        stack.callback(path.unlink, missing_ok=True)

        def carry() -> None:
            while ended not in (ready := select.select([near, far, ended], (), ())[0]):
                for fd in ready:
                    # As on a wire, what nobody reads is lost.
                    with suppress(BlockingIOError):
                        os.write(near + far - fd, os.read(fd, 4096))

        (thread := threading.Thread(target=carry, name="null-modem", daemon=True)).start()
        stack.callback(thread.join)
        stack.callback(os.write, end, b"\0")
        yield os.ttyname(board)
