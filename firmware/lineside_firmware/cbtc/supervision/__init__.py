"""CB-9: supervision. It asks and advises, and nothing safe depends on it but its work zones and limits."""
