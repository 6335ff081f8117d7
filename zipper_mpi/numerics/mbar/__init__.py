"""Ferrenberg-Swendsen reweighting and its errors: arrays in, arrays out.

Rung j holds samples of P(x) e^(bias_j(x)) / Z_j. The sampler steers by this, and the analysis
reports it, so both mean the same by an error.
"""
