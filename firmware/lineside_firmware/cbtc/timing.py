"""The times for which messages are repeated and relied on. Every board must agree on these."""

from lineside_hal.ports import MS, SECOND

REPEAT_NS = 500 * MS
"""A state that has not changed is sent again this often."""
GROUND_NS = 4 * SECOND
"""What one board on the ground tells another holds for this long. It outlasts a changeover at either end."""
AUTHORITY_NS = 7 * SECOND
"""An authority holds for this long, and so does a train's report."""
WITHDRAWAL_S = (GROUND_NS + AUTHORITY_NS) / SECOND
"""The longest that a train can run on an authority after the interlocking has withdrawn its route."""
POLLED_SLOTS = 10
"""How many trains a radio cell serves in each of its cycles."""
