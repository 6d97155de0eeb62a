"""What every run is made of: the world that holds the boards, its trace, and the result."""
