"""The shared fixtures that the tests in this folder use."""

from testkit.maintenance.fixtures import cable, home, next_site, run, site  # noqa: F401
