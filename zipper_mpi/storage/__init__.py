"""The run file and its lock."""
