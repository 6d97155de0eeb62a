"""Tren-Tierra on the rig: a central post and its bands."""
