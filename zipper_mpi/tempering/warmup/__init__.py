"""Find the ladder and prepare its rungs."""
