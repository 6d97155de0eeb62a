"""CBTC on the rig: a whole line's boards, with its trains, track, doors and radio."""
