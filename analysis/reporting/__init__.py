"""Tables, figures and console lines. Nothing here computes a result."""
