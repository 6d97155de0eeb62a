"""The carborne controller, which finds a train's position, protects it and drives it."""
