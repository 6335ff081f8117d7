"""A function for each command, which a notebook can call too. They join the other folders."""
