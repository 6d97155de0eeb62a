"""Physics. A plant knows nothing of a controller's insides."""
