#!/bin/bash
# Runs a job, and puts itself back in the queue until the job is finished.
#
#     sbatch slurm/run.sbatch JOB [DIR]
#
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

# How srun talks to the MPI library. Set SLURM_MPI_TYPE if your cluster wants something else.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-$(mpiapp doctor | sed -n 's/^Under SLURM.*--mpi=//p')}

saved() {
    mpiapp status --json -- "$out" 2>/dev/null | grep '"saved_core_seconds"' | grep -v ': 0.0,'
}

echo "Attempt $((${SLURM_RESTART_COUNT:-0} + 1)) of SLURM job $SLURM_JOB_ID, $(date)"
before=$(saved)
# All ranks end together. If one is killed, --wait keeps the others from waiting for it all day.
srun --wait=60 mpiapp run --no-analysis --out="$out" -- "$job"
status=$?

if [ "$status" -ne 75 ]; then
    exit "$status"
fi
if [ "$(saved)" = "$before" ]; then
    echo "This attempt made no progress, so it is not requeued. Ask for a longer --time." >&2
    exit 1
fi
echo "Requeueing."
scontrol requeue "$SLURM_JOB_ID" ||
    echo "SLURM refused to requeue. Everything is saved: submit the same command again." >&2
exit 75
