"""Helpers for the tests of GSM-R."""
