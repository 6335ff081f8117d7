"""Find the ladder, a start for each rung, and the moves, by population annealing.

See Hukushima and Iba (2003), Machta (2010), and Del Moral, Doucet and Jasra (2006).
"""
