"""The tools of the Tren-Tierra train radio."""
