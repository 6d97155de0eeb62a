"""Other ways to run a scenario than from start to end in this process."""
