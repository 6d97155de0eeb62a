"""What the tables of a scenario mean: its faults, actions, checks and campaign."""
