"""State that recordings of format 1 hold in another shape."""

import pytest

from lineside_firmware.autopilot.dynamic_safety.by_count import CountChannel
from lineside_firmware.autopilot.format_1 import CHECKPOINTS
from lineside_firmware.runtime.state import restore_state
from lineside_hal.ports import MS


@pytest.mark.parametrize(
    ("position", "port"), list(enumerate(["train_line_v", "supply_24_v", "supply_5_v", "safety_15_v"]))
)
def test_a_failed_supply_is_named_by_its_position(position, port):
    fields = {"good": [number != position for number in range(4)]}
    CHECKPOINTS["supplies:SupplyMonitor"](fields)
    assert [name for name, good in fields["within_limits"].items() if not good] == [port]


@pytest.mark.parametrize(
    ("sd1", "fired", "gives_point_a"),
    [
        (None, False, False),
        ({"ticks": 204, "loaded_at": 100 * MS}, False, True),
        ({"ticks": 204, "loaded_at": 101 * MS}, False, False),
        ({"ticks": 204, "loaded_at": 100 * MS}, True, False),
    ],
)
def test_the_counting_channel_goes_on_with_its_segment(sd1, fired, gives_point_a):
    fields, channel = {"sd1": sd1, "fired": fired}, CountChannel()
    CHECKPOINTS["dynamic_safety.by_count:CountChannel"](fields)
    restore_state(channel, fields)
    no_point_a, _ = channel.update([], False, 355 * MS)
    assert no_point_a != gives_point_a
