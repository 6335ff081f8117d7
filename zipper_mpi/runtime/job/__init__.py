"""One run from start to end: check, open, warm up, sample, save, and tell the user."""
