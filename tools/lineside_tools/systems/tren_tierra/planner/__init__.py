"""Tren-Tierra's topic of `lineside plan`: the frequency plan of a band (TT-60, TT-61)."""

from lineside_tools.systems.tren_tierra.planner import band

TOPICS = [band.band]
