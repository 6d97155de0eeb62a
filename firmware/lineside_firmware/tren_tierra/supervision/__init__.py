"""The supervision unit of a fixed post (TT-20 to TT-27, TT-42)."""
