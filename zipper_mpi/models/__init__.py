"""A folder for each model, with its physics, its flags and its chains."""
