"""A user's model: W as a function of uniform numbers."""
