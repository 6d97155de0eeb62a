"""Helpers for the tests of the automatic pilot."""
