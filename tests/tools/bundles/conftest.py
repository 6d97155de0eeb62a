"""The shared fixtures that the tests in this folder use."""

from testkit.maintenance.fixtures import home, site  # noqa: F401
