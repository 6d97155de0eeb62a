"""The shared fixtures that the tests in this folder use."""

from testkit.maintenance.fixtures import cable, home, run, site  # noqa: F401
