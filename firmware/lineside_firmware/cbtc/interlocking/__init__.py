"""The interlocking, which works routes, points and signals from track circuits alone."""
