"""Measurements of speed, memory, error bars and robustness: `make bench`."""
