"""Helpers for the tests of the Linux back end."""
