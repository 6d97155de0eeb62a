"""The operator's console: a source of pictures, a history, a view for each system, and the pages."""
