#!/bin/bash
# Checks a job, submits it, and submits an analysis that starts when it has finished.
#
#     slurm/submit.sh [--sbatch-option=value ...] JOB [DIR]
#     slurm/submit.sh --nodes=8 --account=physics jobs/quickstart.toml

set -eu
templates=$(dirname -- "$0")

for_run=()
for_analysis=()
workplace=.
signal=()
after=afterok
first=%a
while [[ ${1:-} == --?* ]]; do
    for_run+=("$1")
    case $1 in
        --account=* | --partition=* | --qos=* | --reservation=* | --constraint=* | --mail-* | \
            --export=* | --wckey=* | --comment=*)
            for_analysis+=("$1") ;;
        --chdir=*)
            for_analysis+=("$1")
            workplace=${1#*=} ;;
        --array=*) # Each member gets its analysis, but only the first one's job is checked here.
            for_analysis+=("$1")
            after=aftercorr first=${1#*=}
            first=${first%%[!0-9]*} ;;
        --signal=*) # The job can see this variable, but not the option.
            signal=("SBATCH_SIGNAL=${1#*=}") ;;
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
(cd -- "$workplace" && mpiapp plan -- "${job//%a/$first}" > /dev/null)

answer=$(env ${signal[@]+"${signal[@]}"} sbatch --parsable ${for_run[@]+"${for_run[@]}"} \
    "$templates/run.sbatch" "$job" "$out")
[[ -n $answer ]] || exit 0 # As with --test-only.
# After --clusters, the answer names the one that took the job. Its number means nothing elsewhere.
IFS=';' read -r run cluster <<< "$answer"
analysis=$(sbatch --parsable ${for_analysis[@]+"${for_analysis[@]}"} \
    ${cluster:+"--clusters=$cluster"} --dependency="$after:$run" \
    "$templates/analyze.sbatch" "$out")
echo "Submitted the run as job $run and its analysis as job ${analysis%%;*}${cluster:+ on $cluster}."
printf 'Follow it with: mpiapp status %q\n' "$out"
echo "Stop it with: scancel ${cluster:+--clusters=$cluster }$run"
