"""Helpers for the tests of CBTC."""
