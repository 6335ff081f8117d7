"""Parallel tempering for any `Kernel`: the warm-up, the swaps and the rounds of sampling.

A chain measures a value x with W = unit * x. Each rung samples it under one `Bias`.
"""
