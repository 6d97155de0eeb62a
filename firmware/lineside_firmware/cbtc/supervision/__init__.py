"""CB-9: supervision, which asks and advises. Safety depends only on its work zones and temporary limits."""
