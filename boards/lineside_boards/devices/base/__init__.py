"""The base classes of devices."""
