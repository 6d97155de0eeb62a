"""CB-11: the radio between the trains and the ground. It is not trusted, and the vital link crosses it."""
