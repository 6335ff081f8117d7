"""Results in, figures out. Nothing here computes physics."""
