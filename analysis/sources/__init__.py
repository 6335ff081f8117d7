"""Run files and text files become rungs."""
