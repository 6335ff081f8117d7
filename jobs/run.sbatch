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
export SLURM_EXPORT_ENV=ALL # or --export=NONE would leave the ranks without a PATH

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

# The seconds in [[D-]H:]M:S or in a plain number; nothing for any other text.
seconds_in() {
    if [[ $1 =~ ^((([0-9]+)-)?([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
        local part=("${BASH_REMATCH[@]}")
        echo $(((10#${part[3]:-0} * 24 + 10#${part[4]:-0}) * 3600 + 10#${part[5]} * 60 + 10#${part[6]}))
    elif [[ $1 =~ ^([0-9]+)(\.[0-9]*)?$ ]]; then
        echo $((10#${BASH_REMATCH[1]}))
    fi
}

flags=() asked='' previous=''
restarts=${SLURM_RESTART_COUNT:-0}
for flag in "$@"; do
    [[ $previous == --max-time || $flag == --max-time=* ]] && asked=$(seconds_in "${flag#*=}")
    previous=$flag
    if [[ $flag == --sites-from-array ]]; then
        flags+=(--sites "$SLURM_ARRAY_TASK_ID" --output "n$SLURM_ARRAY_TASK_ID.h5")
    elif [[ $flag != --overwrite || $restarts -eq 0 ]]; then # later, the file is this job's work
        flags+=("$flag")
    fi
done

# Stop by the clock, well before the limit: SLURM's SIGTERM leaves no time for a checkpoint.
unset "${!SQUEUE_@}" # they can hide this job from squeue
for pause in 0 2 10; do
    sleep "$pause"
    left=$(squeue --noheader --format='%A %L' --jobs="$SLURM_JOB_ID" | sed -n "s/^$SLURM_JOB_ID //p")
    [[ -n $left ]] && break
done
seconds=$(seconds_in "$left")
if [[ -n $seconds ]]; then
    margin=${ZIPPER_MARGIN:-$((seconds > 2800 ? 300 : seconds / 10 + 20))}
    budget=$((seconds > margin ? seconds - margin : 1))
    [[ -n $asked && $asked -lt $budget ]] || flags+=(--max-time "$budget")
elif [[ $left != UNLIMITED ]]; then
    echo "warning: squeue did not tell the time limit; pass --max-time to be requeued in time" >&2
fi

# In the background, because the shell runs no trap while it waits for a foreground command.
cancelled=false
"${launcher[@]}" "$bin/zipper-ld" "${flags[@]}" &
child=$!
trap 'interrupted=true; kill -USR1 "$child"' USR1
trap 'interrupted=true; cancelled=true; kill -USR1 "$child"' TERM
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
