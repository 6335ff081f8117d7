"""The ranks: their messages, the dealing of tasks, and requests to stop."""
