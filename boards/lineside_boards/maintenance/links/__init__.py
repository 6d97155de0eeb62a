"""What carries UDS between a board and a tester. Both ends use these modules."""
