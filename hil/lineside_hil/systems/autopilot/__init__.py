"""The automatic pilot on the rig: one train, with all its boards, on one line."""
