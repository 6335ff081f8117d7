"""From the samples of each rung to the rows of a distribution."""
