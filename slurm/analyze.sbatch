#!/bin/bash
# Analyses a run on one core. To make it wait for the run with the job number RUN_ID:
#
#     sbatch --dependency=afterok:RUN_ID slurm/analyze.sbatch DIR
#
# slurm/submit.sh does that for you, and replaces the memory and time below by what the run needs.
#SBATCH --ntasks=1
#SBATCH --mem=4G
#SBATCH --time=00:30:00
#SBATCH --kill-on-invalid-dep=yes
#SBATCH --open-mode=append
#SBATCH --job-name=mpiapp-analyze

# The job inherits the environment of the shell that submits it. Or set one up here:
# source ~/mpiapp-env/bin/activate

out=${1:?Usage: sbatch slurm/analyze.sbatch DIR}
exec mpiapp analyze -- "${out//%a/${SLURM_ARRAY_TASK_ID:-%a}}"
