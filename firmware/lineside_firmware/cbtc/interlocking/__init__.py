"""The interlocking: routes, points and signals, from track circuits alone."""
