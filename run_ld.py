"""Sample a work distribution into its tails: `mpirun -n 90 python run_ld.py --help`."""

import sys

from zipper_mpi.cli import main

if __name__ == "__main__":
    sys.exit(main())
