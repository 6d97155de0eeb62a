"""How often messages pass, and how long each may be relied on. Every board must agree on these."""

from lineside_hal.ports import MS, SECOND

REPEAT_NS = 500 * MS
"""A state that has not changed is sent again this often."""
GROUND_NS = 4 * SECOND
"""For what one board on the ground tells another. It outlasts a changeover at either end."""
AUTHORITY_NS = 7 * SECOND
"""For an authority, and for a train's report."""
WITHDRAWAL_S = (GROUND_NS + AUTHORITY_NS) / SECOND
"""The longest that a train can run on an authority after the interlocking has taken its ground away."""
POLLED_SLOTS = 10
"""How many trains a radio cell serves in each of its cycles."""
