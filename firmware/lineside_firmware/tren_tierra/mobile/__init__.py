"""The mobile: the radio in a train's cab (TT-40, TT-41)."""
