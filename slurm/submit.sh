#!/bin/bash
# Checks a job, submits it, and submits an analysis that starts when it has finished.
#
#     slurm/submit.sh [--sbatch-option=value ...] JOB [DIR]
#     slurm/submit.sh --nodes=8 --account=physics jobs/quickstart.toml

set -eu
templates=$(dirname -- "$0")

for_run=()
for_analysis=()
while [[ ${1:-} == --?* ]]; do
    for_run+=("$1")
    case $1 in
        --account=* | --partition=* | --qos=* | --reservation=* | --constraint=* | --mail-*)
            for_analysis+=("$1") ;;
    esac
    shift
done
if [[ $# -lt 1 || $# -gt 2 || $1 == -* ]]; then
    echo "Usage: $0 [--sbatch-option=value ...] JOB [DIR]" >&2
    exit 2
fi
job=$1
name=$(basename -- "$job")
out=${2:-runs/${name%.*}}

# A mistake in the job file should not wait in the queue to be found.
mpiapp plan -- "$job" > /dev/null

run=$(sbatch --parsable ${for_run[@]+"${for_run[@]}"} "$templates/run.sbatch" "$job" "$out")
run=${run%%;*}
analysis=$(sbatch --parsable ${for_analysis[@]+"${for_analysis[@]}"} \
    --dependency="afterok:$run" "$templates/analyze.sbatch" "$out")
echo "Submitted the run as job $run and its analysis as job ${analysis%%;*}."
printf 'Follow it with: mpiapp status %q\n' "$out"
