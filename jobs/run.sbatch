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
    # This mpirun crashes where a node lacks the working folder, which only rank 0 needs.
    # shellcheck disable=SC2016
    enter='cd "$0" 2>/dev/null || [ "$PMI_RANK" != 0 ] || cd "$0" || exit 2; exec "$@"'
    launcher=("$bin/mpirun" -n "${SLURM_NTASKS:-1}" -wdir / sh -c "$enter" "$PWD")
else
    launcher=(srun -K)
fi
# MPICH's mpirun starts one task a node through srun. If SLURM bound that task to a core, all the
# node's ranks would share it. Unbound, they have the job's cores.
export HYDRA_LAUNCHER_EXTRA_ARGS="--cpu-bind=none ${HYDRA_LAUNCHER_EXTRA_ARGS:-}"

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

job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}
if ((restarts < ${ZIPPER_MAX_REQUEUES:-100})); then
    may_requeue=true on_lost_node="scontrol requeue $job"
else
    may_requeue=false on_lost_node="scancel $job"
fi
export ZIPPER_ON_LOST_NODE=${ZIPPER_ON_LOST_NODE-$on_lost_node}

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

# A launcher can see a node die before SLURM does, which would then count the job as failed.
answers() { # a number of nodes, and their list
    timeout -s KILL 20 srun --overlap --cpu-bind=none -N "$1" -n "$1" -w "$2" true &>/dev/null
}
if ((status != 0 && status != 2 && status != 75 && ${SLURM_JOB_NUM_NODES:-1} > 1)) && ! $cancelled &&
    answers 1 "$SLURMD_NODENAME" && ! answers "$SLURM_JOB_NUM_NODES" "$SLURM_JOB_NODELIST"; then
    echo "error: one of the nodes $SLURM_JOB_NODELIST no longer answers" >&2
    status=75
fi

if ((status == 75)) && ! $cancelled; then
    if $may_requeue; then
        echo "The run is not complete yet: requeueing job $SLURM_JOB_ID"
        scontrol requeue "$job"
    else
        echo "error: not complete after $restarts requeues; submit the job again to go on" >&2
    fi
fi
exit "$status"
