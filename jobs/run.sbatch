#!/bin/bash
# Run zipper-ld under SLURM, and requeue until the run is complete.
#
#   sbatch [sbatch options] jobs/run.sbatch [zipper-ld flags]
#
# docs/cluster.md describes the ZIPPER_* variables.
#
#SBATCH --job-name=zipper
#SBATCH --ntasks=90
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

bin=${ZIPPER_BIN:-}
if [[ -z $bin ]]; then
    program=$(command -v zipper-ld) || program=$SLURM_SUBMIT_DIR/.venv/bin/zipper-ld
    bin=${program%/*}
fi
if [[ ! -x $bin/zipper-ld ]]; then
    echo "error: no zipper-ld in $bin; activate its environment, or set ZIPPER_BIN" >&2
    exit 2
fi

if [[ -n ${ZIPPER_LAUNCHER:-} ]]; then
    read -r -a launcher <<<"$ZIPPER_LAUNCHER"
elif [[ -x $bin/mpirun ]]; then
    launcher=("$bin/mpirun" -n "${SLURM_NTASKS:-1}")
else
    launcher=(srun -K)
fi

# Stop by the clock, well before the limit: SLURM's SIGTERM leaves no time for a checkpoint.
flags=()
left=$(squeue --noheader --format='%A %L' --jobs="$SLURM_JOB_ID" | sed -n "s/^$SLURM_JOB_ID //p")
if [[ $left =~ ^((([0-9]+)-)?([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    part=("${BASH_REMATCH[@]}")
    seconds=$(((10#${part[3]:-0} * 24 + 10#${part[4]:-0}) * 3600 + 10#${part[5]} * 60 + 10#${part[6]}))
    margin=${ZIPPER_MARGIN:-$((seconds > 2800 ? 300 : seconds / 10 + 20))}
    flags+=(--max-time "$((seconds > margin ? seconds - margin : 1))")
fi
if [[ ${ZIPPER_ARRAY:-} == sites ]]; then
    flags+=(--sites "$SLURM_ARRAY_TASK_ID" --output "n$SLURM_ARRAY_TASK_ID.h5")
fi
restarts=${SLURM_RESTART_COUNT:-0}
for flag in "$@"; do
    # After a requeue, the file is this job's own work.
    [[ $flag == --overwrite && $restarts -gt 0 ]] || flags+=("$flag")
done

# In the background, because the shell runs no trap while it waits for a foreground command.
cancelled=false
"${launcher[@]}" "$bin/zipper-ld" "${flags[@]}" &
child=$!
trap 'interrupted=true; kill -USR1 "$child"' USR1
trap 'interrupted=true; cancelled=true' TERM
interrupted=true
while $interrupted; do
    interrupted=false
    wait "$child"
    status=$?
done

if ((status == 75)) && ! $cancelled; then
    if ((restarts >= ${ZIPPER_MAX_REQUEUES:-100})); then
        echo "error: not complete after $restarts requeues; submit the job again to go on" >&2
    else
        echo "The run is not complete yet: requeueing job $SLURM_JOB_ID"
        job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
        scontrol requeue "${job:-$SLURM_JOB_ID}"
    fi
fi
exit "$status"
