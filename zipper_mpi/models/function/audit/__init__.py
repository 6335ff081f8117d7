"""Check what the sampler runs against the model as it was written."""
