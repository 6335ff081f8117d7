"""What a user's model holds while a job runs: child processes, imports, changes to numba."""

from contextlib import ExitStack

# Every rank closes it at the end of a job, however that ends. It can then be used again.
until_the_job_ends = ExitStack()
