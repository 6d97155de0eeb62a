"""The tools of CBTC."""
