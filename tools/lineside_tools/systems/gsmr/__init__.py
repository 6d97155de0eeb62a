"""The tools of GSM-R."""
