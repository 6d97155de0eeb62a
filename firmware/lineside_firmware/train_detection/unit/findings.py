"""What each channel shows the other in every cycle, and its bytes on the link between them."""

from typing import NamedTuple

from lineside_firmware.train_detection.interlocking import STATES, State

LAYOUT_DIGEST_BYTES = 4
SPAN_DIGEST_BYTES = 2


class Findings(NamedTuple):
    """What one channel has found on its own. Each list is in the order of the board file."""

    layout_digest: bytes
    """A digest of the board file's direction, heads and sections."""
    states: list[State]
    span_digests: list[bytes]
    """For each section, a digest of its span and its simulated state. Operators' commands change these."""
    failed_heads: list[bool]

    def pack(self) -> bytes:
        return (
            self.layout_digest
            + bytes(map(STATES.index, self.states))
            + b"".join(self.span_digests)
            + bytes(self.failed_heads)
        )

    def unpack_matching(self, data: bytes) -> "Findings | None":
        """Return the findings in a message, or None unless they are about the same layout as these."""
        layout_digest, body = data[:LAYOUT_DIGEST_BYTES], data[LAYOUT_DIGEST_BYTES:]
        digests_at = len(self.states)
        heads_at = digests_at + SPAN_DIGEST_BYTES * len(self.states)
        is_matching = layout_digest == self.layout_digest and len(body) == heads_at + len(self.failed_heads)
        if not is_matching or any(state >= len(STATES) for state in body[:digests_at]):
            return None
        starts = range(digests_at, heads_at, SPAN_DIGEST_BYTES)
        return Findings(
            layout_digest=layout_digest,
            states=[STATES[state] for state in body[:digests_at]],
            span_digests=[body[at : at + SPAN_DIGEST_BYTES] for at in starts],
            failed_heads=[each > 0 for each in body[heads_at:]],
        )
