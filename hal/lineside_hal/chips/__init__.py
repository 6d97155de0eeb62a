"""Register-level drivers. They run on a real I2C bus, and on the simulator's models of the chips."""
