"""From the biased samples of each rung to the rows of the unbiased distribution."""
