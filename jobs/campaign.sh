#!/bin/bash
# Submit the paper's three sizes as an array, and a report that waits for all of them.
#
#   jobs/campaign.sh [sbatch options --] [zipper-ld flags]
#
# It writes n50.h5, n100.h5, n200.h5 and report/ in the current folder.
set -eo pipefail

here=$(cd "$(dirname "$0")" && pwd)
if [[ -z ${ZIPPER_BIN:-} && -x $here/../.venv/bin/zipper-ld ]] && ! command -v zipper-ld >/dev/null; then
    export ZIPPER_BIN=$here/../.venv/bin
fi

options=() flags=()
for word in "$@"; do
    if [[ $word == -- ]]; then
        options=("${flags[@]}") flags=()
    else
        flags+=("$word")
    fi
done
for flag in "${flags[@]}"; do
    case $flag in
    -o* | --output | --output=* | --sites | --sites=*)
        echo "error: the campaign sets $flag itself" >&2
        exit 2
        ;;
    esac
done

array=$(sbatch --parsable "${options[@]}" --array=50,100,200 \
    "$here/run.sbatch" --sites-from-array "${flags[@]}")
array=${array%%;*}
analysis=$(sbatch --parsable "${options[@]}" --nodes=1 --ntasks=1 --time=00:30:00 \
    --dependency="afterok:$array" --kill-on-invalid-dep=yes \
    "$here/analyse.sbatch" report n50.h5 n100.h5 n200.h5 -o report)
echo "Submitted the runs as array $array, and the report as job ${analysis%%;*}"
