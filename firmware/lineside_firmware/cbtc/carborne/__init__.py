"""The carborne controller: position, protection and driving."""
