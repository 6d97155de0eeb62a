"""Devices as another package would write them, with only the public API."""
