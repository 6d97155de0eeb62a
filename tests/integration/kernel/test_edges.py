import time
from contextlib import closing

from lineside_hal.linux.gpio import LineRequest
from lineside_hal.linux.gpiod_lines import GpiodLines
from lineside_hal.ports import MS
from lineside_hil.rigs.kernel import outside
from lineside_hil.rigs.kernel.devices import Devices


def test_an_edge_that_is_read_late_keeps_the_time_that_the_kernel_gave_it():
    with (
        Devices() as made,
        closing(outside.SimLine(made.gpio_chip("wheel", 1), 0)) as sensor,
        closing(GpiodLines("wheel").claim("0", LineRequest("rising"))) as line,
    ):
        before = time.monotonic_ns()
        sensor.write(True)
        after = time.monotonic_ns()
        time.sleep(0.2)
        (at,) = line.edges().times
    assert before <= at <= after + MS
