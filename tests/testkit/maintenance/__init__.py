"""Helpers for the tests of flashing, configuring and diagnosing a board."""
