"""numpy's and Python's generators, as functions of the chain's state. Begin at `steering.py`."""
