"""The central post (TT-30 to TT-34, TT-40)."""
