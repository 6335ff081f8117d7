"""Metropolis-Hastings moves on the random numbers of a user's model, and their adaptation."""
