"""The tools of train detection."""
