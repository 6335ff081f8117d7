"""All that numba does with a user's code."""
