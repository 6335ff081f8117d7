"""Models and scripts to start from."""
