"""Train detection on the rig: a line of sections, their heads and units, an interlocking and trains."""
