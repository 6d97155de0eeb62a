"""Board files: reading them, checking them, and assembling the boards that they describe."""
