"""The simulated back end: virtual time, a board's I/O, and audio in two fidelities."""
