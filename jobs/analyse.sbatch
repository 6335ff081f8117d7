#!/bin/bash
# Run zipper-analyze under SLURM:  sbatch jobs/analyse.sbatch report run.h5 -o report
#
#SBATCH --job-name=zipper-analysis
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
set -eu

PATH=${ZIPPER_BIN:+$ZIPPER_BIN:}$PATH:$SLURM_SUBMIT_DIR/.venv/bin
exec zipper-analyze "$@"
