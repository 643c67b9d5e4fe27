#!/bin/bash
# Runs a job, and puts itself back in the queue until the job is finished.
#
#     sbatch slurm/run.sbatch JOB [DIR [SIGNAL]]
#
# In an array, %a in JOB and DIR stands for the member's number. If you give sbatch a --signal
# option, repeat its value as SIGNAL, because a job cannot look it up. `scancel JOBID` saves the
# work and stops. slurm/submit.sh submits this script together with the analysis.
#
# Edit the next three lines for your cluster. `mpiapp plan JOB` says how many ranks are useful.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#
# SLURM warns every rank with this signal, two to three minutes before the time limit.
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --job-name=mpiapp

# The job inherits the environment of the shell that submits it. Or set one up here:
# module load openmpi hdf5
# source ~/mpiapp-env/bin/activate

set -u
job=${1:?Usage: sbatch slurm/run.sbatch JOB [DIR [SIGNAL]]}
name=$(basename -- "$job")
out=${2:-runs/${name%.*}}
signal=${3:-${SBATCH_SIGNAL:-$(sed -n 's/^#SBATCH --signal=\([^ ]*\).*/\1/p' "$0")}}

# A job that another job submitted inherits that job's array number and count of restarts, so
# ask SLURM for our own. The id of an array member has the form ARRAY_MEMBER, such as 17_3.
read -r _ id restarts < <(squeue -h -j "$SLURM_JOB_ID" -O JobID,JobArrayID,RestartCnt |
    grep "^$SLURM_JOB_ID ")
if [ -z "$id" ]; then # SLURM did not answer.
    id=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
fi
export SLURM_RESTART_COUNT=${restarts:-${SLURM_RESTART_COUNT:-0}}
if [[ $id == *_* ]]; then
    job=${job//%a/${id#*_}} out=${out//%a/${id#*_}}
fi

# If this job was submitted from a shell that srun opened, these variables describe that shell.
unset PMI_FD PMI_RANK PMI_SIZE PMIX_RANK SLURM_STEP_NUM_TASKS SLURM_PTY_PORT
# After `sbatch --export=NONE`, srun would not pass this script's environment to the ranks.
export SLURM_EXPORT_ENV=ALL
# SLURM_MPI_TYPE is the plugin through which srun talks to the MPI library. If neither you nor
# `mpiapp doctor` names one, the cluster's default applies.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-$(mpiapp doctor | sed -n 's/^Under SLURM.*--mpi=//p')}
[ -n "$SLURM_MPI_TYPE" ] || unset SLURM_MPI_TYPE

saved_work() {
    mpiapp status --json -- "$out" 2>/dev/null | grep '"saved_core_seconds"' | grep -v ': 0.0,'
}
# Prints one of this job's times in seconds since 1970, and fails if SLURM has not set it.
job_time() {
    SLURM_TIME_FORMAT=%s squeue -h -j "$id" -O "$1" | grep -o '^[0-9]\+'
}
# SLURM's warning looks like a signal sent by a person. We take a signal for the warning if the
# end time $1 is near. SLURM may send the warning up to a minute early.
is_near() {
    local notice=60
    [[ $signal == *@* ]] && notice=${signal##*@}
    [[ -n $1 ]] && (($1 - $(date +%s) <= notice + 60))
}

echo "Attempt $((SLURM_RESTART_COUNT + 1)) of SLURM job $id, $(date)"
saved_before=$(saved_work)
# The run stops at the end time that it saw when it started, even if the limit is raised later.
first_end=${SLURM_JOB_END_TIME:-$(job_time EndTime)}
# After a stop, rank 0 exits with status 75. If srun then killed the other ranks, it would report
# their status instead. If a rank crashes, --wait ends the others after 60 seconds.
srun --kill-on-bad-exit=0 --wait=60 mpiapp run --no-analysis --out="$out" -- "$job"
status=$?

if [ "$status" -ne 75 ]; then
    exit "$status"
fi
if job_time PreemptTime > /dev/null; then
    # SLURM may count a job that exits within its grace time as failed, and not requeue it.
    echo "Preempted by another job."
elif ! is_near "$first_end" && ! is_near "$(job_time EndTime)"; then
    echo "Stopped before the time limit, so this script does not requeue the job."
    echo "To go on, submit it again, unless \`squeue -j $id\` shows that it is still queued."
    exit 75
elif [ "$(saved_work)" = "$saved_before" ]; then
    echo "This attempt made no progress, so it is not requeued. Ask for a longer --time." >&2
    exit 1
fi
echo "Requeueing."
scontrol requeue "$id" || echo "SLURM refused to requeue. Everything is saved: submit the same" \
    "command again, unless \`squeue -j $id\` shows that the job is still queued." >&2
exit 75
