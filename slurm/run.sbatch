#!/bin/bash
# Runs a job, and puts itself back in the queue until the job is finished.
#
#     sbatch slurm/run.sbatch JOB [DIR]
#
# In an array, %a in JOB and DIR stands for the member's number. `scancel JOBID` saves and stops.
# slurm/submit.sh adds the analysis. Edit the next three lines for your cluster;
# `mpiapp plan JOB` says how many ranks are useful.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#
# The warning goes to every rank, two to three minutes before the limit.
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --job-name=mpiapp

# The job inherits the environment of the shell that submits it. Or set one up here:
# module load openmpi hdf5
# source ~/mpiapp-env/bin/activate

set -u
job=${1:?Usage: sbatch slurm/run.sbatch JOB [DIR]}
name=$(basename -- "$job")
out=${2:-runs/${name%.*}}
me=$SLURM_JOB_ID
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    # One member's SLURM_JOB_ID also names the whole array.
    me=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    job=${job//%a/$SLURM_ARRAY_TASK_ID} out=${out//%a/$SLURM_ARRAY_TASK_ID}
fi

# If this was submitted from a shell that srun opened, these describe that shell.
unset PMI_FD PMI_RANK PMI_SIZE PMIX_RANK SLURM_STEP_NUM_TASKS SLURM_PTY_PORT
# How srun talks to the MPI library. Set SLURM_MPI_TYPE if your cluster wants something else.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-$(mpiapp doctor | sed -n 's/^Under SLURM.*--mpi=//p')}
[ -n "$SLURM_MPI_TYPE" ] || unset SLURM_MPI_TYPE # Then the run says what doctor lacks.

saved() {
    mpiapp status --json -- "$out" 2>/dev/null | grep '"saved_core_seconds"' | grep -v ': 0.0,'
}
limit() {
    SLURM_TIME_FORMAT=%s squeue -h -j "$me" -o %e | grep -x '[0-9]\+'
}
# Only the clock tells SLURM's warning, which may come a minute early, from a person's signal.
is_near() {
    local signal=${SBATCH_SIGNAL:-$(sed -n 's/^#SBATCH --signal=\([^ ]*\).*/\1/p' "$0")} lead=60
    [[ $signal == *@* ]] && lead=${signal##*@}
    [[ -n $1 ]] && (($1 - $(date +%s) <= lead + 60))
}

echo "Attempt $((${SLURM_RESTART_COUNT:-0} + 1)) of SLURM job $me, $(date)"
before=$(saved)
first_limit=${SLURM_JOB_END_TIME:-$(limit)} # The run keeps to this one, even if it is raised.
# All ranks end together. If one is killed, --wait keeps the others from waiting for it all day.
srun --wait=60 mpiapp run --no-analysis --out="$out" -- "$job"
status=$?

if [ "$status" -ne 75 ]; then
    exit "$status"
fi
if ! is_near "$first_limit" && ! is_near "$(limit)"; then
    echo "Stopped before the time limit, so it is not requeued. To go on, submit it again."
    exit 75
fi
if [ "$(saved)" = "$before" ]; then
    echo "This attempt made no progress, so it is not requeued. Ask for a longer --time." >&2
    exit 1
fi
echo "Requeueing."
scontrol requeue "$me" ||
    echo "SLURM refused to requeue. Everything is saved: submit the same command again." >&2
exit 75
