"""All that relies on numba's private parts. Only `patches.py` imports these modules."""
