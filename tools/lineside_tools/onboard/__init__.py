"""What a board's own computer runs: its set-up, its control process on each back end, and replay."""
