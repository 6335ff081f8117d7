"""From rungs and runs to judged results in memory, as a notebook needs them."""
