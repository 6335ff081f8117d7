"""A run on a machine: its ranks, and the job that leads them."""
