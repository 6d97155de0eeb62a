"""What a file is cut into."""

from typing import NamedTuple


class Part(NamedTuple):
    """One recording in a file. libsndfile is given `header`, and then the bytes from `start` to `end`."""

    start: int
    end: int
    next_at: int
    """Where the next part may start."""
    header: bytes = b""
    stated_share: float | None = 1
    """The stated length over the true one: 0 if none is stated, and over 1 if the part is cut short.

    It is None if only decoding can tell. The stated length is then `least_frames`.
    """
    least_frames: int | None = None
    """How many frames decoding must give. If it is None, libsndfile knows."""
    lead_frames: int = 0
    """How many frames come from `header`, and are not in the recording."""
    unusual_coding: str | None = None
    """The name of a coding that libsndfile may lack. It would call such a part malformed."""


class Skipped(NamedTuple):
    """Something in a file that is not decoded."""

    next_at: int
    reason: str
    is_audio: bool = True
