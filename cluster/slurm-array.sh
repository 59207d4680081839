#!/bin/bash
# A job array with no scheduler: each task computes its share, and the last leaves the store complete.
#   sbatch cluster/slurm-array.sh pipeline.toml -o results.zarr
# If tasks end early, the same line finishes the store. Any range without gaps will do for --array.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=tailpipe
#SBATCH --array=0-15
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00

exec tailpipe run "$@" --shard "$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))/$SLURM_ARRAY_TASK_COUNT"
