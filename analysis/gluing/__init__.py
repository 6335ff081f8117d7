"""Ferrenberg-Swendsen gluing and its errors: arrays in, arrays out.

Rung j holds samples of P(x) e^(tilt_j x) / Z_j.
"""
