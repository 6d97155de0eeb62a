"""Challenge and response with the site's key."""

import hmac
import secrets
from collections.abc import Callable

from lineside_firmware.maintenance.protocol import SEED_BYTES, Nrc, RefusedError, answer
from lineside_hal.ports import SECOND, Nanos

ATTEMPTS = 3
DELAY_NS = 10 * SECOND


class Gate:
    """One for the whole board, so that a new link or session gives no new attempts.

    `barred` is told how many failures there have been in a row, once they cause a delay, and 0 when the
    right key ends that. Give its last number back as `failures`, so that a restart is no way round.
    """

    def __init__(
        self, key: bytes | None, now: Nanos, barred: Callable[[int], None], failures: int = 0
    ) -> None:
        self._key = key
        self._barred = barred
        self._failures = failures
        self._failed_at = now

    def challenge(self, now: Nanos) -> bytes:
        self._require_open(now)
        return secrets.token_bytes(SEED_BYTES)

    def check(self, seed: bytes, response: bytes, now: Nanos) -> None:
        if hmac.compare_digest(response, answer(self._require_open(now), seed)):
            if self._failures >= ATTEMPTS:
                self._barred(0)
            self._failures = 0
            return
        self._failures, self._failed_at = self._failures + 1, now
        if self._failures < ATTEMPTS:
            raise RefusedError("that is not this board's site key", Nrc.WRONG_KEY)
        self._barred(self._failures)
        reason = f"that is not this board's site key, and the next try must wait {DELAY_NS // SECOND} s"
        raise RefusedError(reason, Nrc.TOO_MANY_ATTEMPTS)

    def _require_open(self, now: Nanos) -> bytes:
        if self._key is None:
            reason = "this board has no site key, so it can only be read; provision it, or run it with --keys"
            raise RefusedError(reason, Nrc.CONDITIONS)
        if self._failures >= ATTEMPTS and (left_ns := self._failed_at + DELAY_NS - now) > 0:
            raise RefusedError(f"too many wrong keys; try again in {-(-left_ns // SECOND)} s", Nrc.DELAYED)
        return self._key
