"""The shared fixtures that the tests in this folder use."""

from testkit.linux.fixtures import alsa, board_file, header, i2c, start  # noqa: F401
from testkit.maintenance.fixtures import cable, home, run, site  # noqa: F401
