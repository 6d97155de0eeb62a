"""The frequency plan of a Tren-Tierra band (TT-60, TT-61)."""
