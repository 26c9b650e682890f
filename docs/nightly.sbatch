#!/bin/bash
#SBATCH --job-name=dopt-stream
#SBATCH --cpus-per-task=16
#SBATCH --mem=3G
#SBATCH --time=01:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --requeue
#SBATCH --open-mode=append
# Usage: sbatch nightly.sbatch DATA_FOLDER RESULT_FOLDER [FLAG]...

dopt-stream --input "$1" --output "$2" --work-dir "${SCRATCH:?}/dopt-state" --mem 2GB "${@:3}" &
job=$!

# Slurm signals this shell a minute before the limit. Pass that on, and wait for the save.
trap 'kill -TERM "$job"' TERM
wait "$job"
status=$?
if ((status > 128)); then
    wait "$job"
    status=$?
fi

if ((status == 5)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
