"""GSM-R on the rig: a line's sites and network, and trains with their cab radios."""
