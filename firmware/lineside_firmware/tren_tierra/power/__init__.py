"""The power unit of a fixed post: its charger, and the protection of its battery and load (TT-50, TT-51)."""
