"""Time limits on the calls of a Python model, and what happens if one ends the process."""
