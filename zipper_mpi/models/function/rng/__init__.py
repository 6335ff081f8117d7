"""The `rng` of `simulate(rng)`: numpy's methods, as functions of the chain's state."""
