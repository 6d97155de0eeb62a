"""The events that a board can log: its own, its devices' and its controllers'."""
