"""Random models whose exact distribution is known by construction, and a judge of their runs."""
