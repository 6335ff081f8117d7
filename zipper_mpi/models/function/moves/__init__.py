"""Metropolis-Hastings moves on the uniform numbers of a user's model, and their tuning."""
