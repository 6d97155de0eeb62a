"""A conversation with one board, which outlasts a bad link and the board's restarts."""

import getpass
import itertools
import json
import logging
import socket
import struct
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

from udsoncan import DataFormatIdentifier, exceptions
from udsoncan.client import Client
from udsoncan.Request import Request
from udsoncan.services.ECUReset import ECUReset
from udsoncan.services.InputOutputControlByIdentifier import InputOutputControlByIdentifier
from udsoncan.services.ReadDataByIdentifier import ReadDataByIdentifier

from lineside_boards.client.connection import connect
from lineside_boards.options.link import Link
from lineside_firmware.maintenance.access import DELAY_NS
from lineside_firmware.maintenance.io_control import IoControl
from lineside_firmware.maintenance.protocol import (
    DEFLATE,
    Did,
    Level,
    Nrc,
    RefusedError,
    Routine,
    answer,
    board_key,
    key_id,
)
from lineside_firmware.maintenance.server import DEFAULT, EXTENDED
from lineside_hal.ports import SECOND

T = TypeVar("T")

ANSWER_S = 4
MAX_FILE_BYTES = 32 << 20

# After a break in the link, these mean only that the board has forgotten where we were.
_START_OVER = (Nrc.BUSY, Nrc.SEQUENCE, Nrc.LOCKED, Nrc.WRONG_BLOCK, Nrc.WRONG_SESSION)
_LOST = (
    OSError,
    UnicodeError,
    zlib.error,
    json.JSONDecodeError,
    exceptions.TimeoutException,
    exceptions.InvalidResponseException,
    exceptions.UnexpectedResponseException,
)

# udsoncan logs each error that it raises, and we report those in our own words.
logging.getLogger("UdsClient[lineside]").disabled = True


class Tester:
    """The technician's end of a conversation with one board.

    `wait_s` is how long to go on trying with no progress. Call the other methods inside `persist`.
    The board logs `name` with each change, or else this computer's user.
    """

    def __init__(self, link: Link, address: int | None, wait_s: float, name: str = "") -> None:
        self.link = link
        self._name = name
        self._wait_s = wait_s
        self._connection = connect(link, address)
        self._client: Any = Client(
            self._connection,
            config={
                "logger_name": "lineside",
                "use_server_timing": False,
                "request_timeout": 120,
                "p2_timeout": ANSWER_S,
                "p2_star_timeout": 60,
            },
        )
        self._serial: bytes | None = None
        self._unlocked = False
        self._give_up_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.hang_up()

    def hang_up(self) -> None:
        """Lock the board, and let go of the link. The next step opens it again."""
        self.lock()
        self._connection.close()

    def lock(self) -> None:
        """End the unlocked session, and with it anything that this tester has forced."""
        if self._unlocked and self._connection.is_open():
            with suppress(exceptions.NegativeResponseException, *_LOST):
                self._client.change_session(DEFAULT)
        self._unlocked = False

    def allow(self, silence_s: float = 0) -> None:
        """Start the time to give up again, because there has been progress."""
        self._give_up_at = max(self._give_up_at, time.monotonic() + self._wait_s + silence_s)

    def persist(self, step: Callable[[], T]) -> T:
        """Run `step`, and run it again from its start after each break."""
        for attempt in itertools.count():
            try:
                with self._explained():
                    if not self._connection.is_open():
                        self._reconnect()
                    return step()
            except RefusedError as refusal:
                if refusal.code not in _START_OVER:
                    raise
                failure = refusal
            except _LOST as error:
                self._connection.close()
                silent = isinstance(error, exceptions.TimeoutException)
                cause = "it is silent" if silent else getattr(error, "strerror", None) or error
                failure = RefusedError(f"no board answers at {self.link}: {cause}", Nrc.BUSY)
            self._unlocked = False
            if not attempt:
                self.allow()
            # A board that has only locked itself again is not silent.
            if time.monotonic() >= self._give_up_at and (attempt or failure.code != Nrc.LOCKED):
                break
            time.sleep(0.2)
        raise failure

    def fetch(self, name: str) -> Any:
        """Return one of the board's JSON documents. It tries again after a break."""
        return self.persist(lambda: json.loads(self.read(name)))

    def text(self, name: str) -> str:
        """Return one of the board's board files. It tries again after a break."""
        return self.persist(lambda: self.read(name)).decode(errors="replace")

    def read(self, name: str, deflate: bool = True) -> bytes:
        form = DataFormatIdentifier.from_byte(DEFLATE * deflate)
        size = self._client.read_file(name, form).service_data.filesize.compressed
        if size > MAX_FILE_BYTES:
            raise RefusedError(f"the board's file {name} is over {MAX_FILE_BYTES >> 20} MiB")
        data, number = bytearray(), 0
        while len(data) < size:
            block = self._client.transfer_data((number := number + 1) % 256).service_data.parameter_records
            if not block:
                raise ConnectionError("the board sent an empty block")
            data += block
        self._client.request_transfer_exit()
        return zlib.decompressobj().decompress(data, MAX_FILE_BYTES) if deflate else bytes(data)

    def unlock(self, key: bytes, who: str = "") -> None:
        """Unlock the board with the site's key.

        The board logs `who` with each change, if that is given.
        """
        if self._unlocked:
            return
        self._client.change_session(EXTENDED)
        name, own_key = (who or self._name or whoami()).encode()[:64], board_key(key, self.serial)
        if (held := self._key_id()) is not None:
            self._answer(Level.BOARD_KEY, key if held == key_id(key) else own_key, name)
        else:
            self._unlock_first_release(key, own_key, name)
        self._unlocked = True

    @property
    def serial(self) -> str:
        """The serial number of the board that has answered."""
        return (self._serial or b"").decode(errors="replace").rstrip()

    def run(self, routine: Routine, **arguments: object) -> Any:
        result = self._client.start_routine(routine, json.dumps(arguments).encode())
        return json.loads(result.service_data.routine_status_record)

    def write(self, name: str, data: bytes, resume: bool, progress: Callable[[int], None]) -> None:
        begin = self._client.resume_file if resume else self._client.add_file
        granted = begin(name, filesize=len(data)).service_data
        size = granted.max_length - 2
        progress(position := granted.fileposition or 0)
        for number, start in enumerate(range(position, len(data), size), 1):
            self._client.transfer_data(number % 256, data[start : start + size])
            progress(min(start + size, len(data)))
            self.allow()
        self._client.request_transfer_exit()

    def restart(self) -> None:
        self._client.ecu_reset(ECUReset.ResetType.softReset)

    def clear_troubles(self) -> None:
        self._client.clear_dtc()

    def _key_id(self) -> bytes | None:
        """Return the name of the key that the board holds. The first release's firmware does not say."""
        try:
            return self._value(Did.KEY_ID)
        except exceptions.NegativeResponseException:
            return None

    def _answer(self, level: Level, key: bytes, name: bytes) -> None:
        seed = self._client.request_seed(level, name).service_data.seed
        self._client.send_key(level + 1, answer(key, seed))

    def _unlock_first_release(self, site_key: bytes, own_key: bytes, name: bytes) -> None:
        """Such firmware mostly holds the site key. After a downgrade, or in a rescue, it may have its own."""
        first, second = (own_key, site_key) if self._is_in_rescue_after_a_rotation() else (site_key, own_key)
        try:
            self._answer(Level.SITE_KEY, first, name)
        except exceptions.NegativeResponseException as refusal:
            if refusal.response.code == Nrc.TOO_MANY_ATTEMPTS:
                time.sleep(DELAY_NS / SECOND)
                self._client.change_session(EXTENDED)
            elif refusal.response.code != Nrc.WRONG_KEY:
                raise
            self._answer(Level.SITE_KEY, second, name)

    def _is_in_rescue_after_a_rotation(self) -> bool:
        """A rescue restarts too often for a second try, if the first must be followed by a delay."""
        from lineside_boards.recorder.reading import Recording
        from lineside_boards.recorder.recorder import CHANGES

        if json.loads(self.read("about"))["state"] != "rescue":
            return False
        names = (name for name in json.loads(self.read("recorder")) if name.startswith(CHANGES))
        log = Recording(b"".join(self.read(name, deflate=False) for name in names))
        return any(event.name == "keys-rotated" for event in log.events)

    def control(self, request: IoControl) -> None:
        self._client.send_request(Request(InputOutputControlByIdentifier, data=request.pack()))

    def keep_forcing(self) -> Any:
        """Tell the board that this tester is still there, and return what it says of its force."""
        self._client.tester_present()
        return json.loads(self._value(Did.FORCE))

    def port_value(self, number: int) -> float:
        """Return the value of the port with that number, which is NaN while the port is invalid."""
        return float(struct.unpack(">d", self._value(Did.FIRST_VALUE + number)[:8].ljust(8, b"\xff"))[0])

    def _reconnect(self) -> None:
        self._connection.open()
        serial = self._value(Did.SERIAL)
        if self._serial not in (None, serial):
            raise RefusedError(f"another board has taken the first one's place at {self.link}")
        self._serial = serial

    def _value(self, did: int) -> bytes:
        return bytes(self._client.send_request(Request(ReadDataByIdentifier, data=did.to_bytes(2))).data[2:])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except exceptions.NegativeResponseException as refusal:
            reason = f"the board refused, with the code {refusal.response.code:#04x}"
            with suppress(exceptions.NegativeResponseException, *_LOST):
                reason = self._value(Did.REASON).decode(errors="replace").strip() or reason
            raise RefusedError(reason, refusal.response.code or Nrc.GENERAL_REJECT) from None


def whoami() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError, ImportError):
        return socket.gethostname()
