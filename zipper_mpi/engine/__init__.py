"""The sampler, for any `Kernel`. Begin to read at `main.py`.

A kernel measures a value x with W = unit * x. A rung samples P(x) times the weight of one `Bias`,
and the rungs in order form the ladder. It has two sides, which share the unbiased rung.
"""
