"""Helpers for the tests of train detection."""
