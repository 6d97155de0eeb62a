"""Challenge and response with the board's key."""

import hmac
import secrets
from collections.abc import Callable
from typing import NamedTuple, Protocol

from lineside_firmware.maintenance.protocol import SEED_BYTES, Level, Nrc, RefusedError, answer
from lineside_hal.ports import SECOND, Nanos

ATTEMPTS = 3
DELAY_NS = 10 * SECOND


class PreparedSeeds(Protocol):
    """Seeds whose answers under the site key the board can recognise, though it does not hold that key."""

    def next_seed(self) -> bytes | None: ...

    def redeem(self, seed: bytes, response: bytes) -> bool:
        """Return whether that is the answer to the next seed. If it is, the seed is never given again."""


class Challenge(NamedTuple):
    """A seed that waits for its answer."""

    level: Level
    seed: bytes
    is_prepared: bool


class Gate:
    """One for the whole board, so that a new link or session gives no new attempts.

    `barred` is told how many failures there have been in a row, once they cause a delay, and 0 when the
    right key ends that. Give its last number back as `failures`, so that a restart is no way round.
    """

    def __init__(
        self,
        key: bytes | None,
        now: Nanos,
        barred: Callable[[int], None],
        failures: int = 0,
        prepared: PreparedSeeds | None = None,
    ) -> None:
        self._key = key
        self._barred = barred
        self._failures = failures
        self._failed_at = now
        self._prepared = prepared
        self.key_number = 0
        """It counts the changes of key, each of which locks every session."""

    def replace_key(self, key: bytes) -> None:
        self._key, self._prepared = key, None
        self.key_number += 1

    def challenge(self, level: Level, now: Nanos) -> Challenge:
        self._require_open(now)
        prepared = self._prepared.next_seed() if self._prepared and level is Level.SITE_KEY else None
        return Challenge(level, prepared or secrets.token_bytes(SEED_BYTES), is_prepared=bool(prepared))

    def check(self, challenge: Challenge, response: bytes, now: Nanos) -> None:
        key = self._require_open(now)
        if challenge.is_prepared:
            is_right = self._prepared is not None and self._prepared.redeem(challenge.seed, response)
        else:
            is_right = hmac.compare_digest(response, answer(key, challenge.seed))
        if is_right:
            if self._failures >= ATTEMPTS:
                self._barred(0)
            self._failures = 0
            return
        self._failures, self._failed_at = self._failures + 1, now
        reason = "that is not this board's site key"
        if challenge.level is Level.SITE_KEY and not challenge.is_prepared:
            reason += ", or the board has a key of its own and needs a newer tester"
        if self._failures < ATTEMPTS:
            raise RefusedError(reason, Nrc.WRONG_KEY)
        self._barred(self._failures)
        raise RefusedError(
            f"{reason}, and the next try must wait {DELAY_NS // SECOND} s", Nrc.TOO_MANY_ATTEMPTS
        )

    def _require_open(self, now: Nanos) -> bytes:
        if self._key is None:
            reason = "this board has no site key, so it can only be read; provision it, or run it with --keys"
            raise RefusedError(reason, Nrc.CONDITIONS)
        if self._failures >= ATTEMPTS and (left_ns := self._failed_at + DELAY_NS - now) > 0:
            raise RefusedError(f"too many wrong keys; try again in {-(-left_ns // SECOND)} s", Nrc.DELAYED)
        return self._key
