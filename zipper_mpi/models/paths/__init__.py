"""Pulls in which one length hops from step to step, and the chain that samples their paths."""
