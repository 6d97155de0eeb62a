"""Helpers for the tests of Tren-Tierra."""
