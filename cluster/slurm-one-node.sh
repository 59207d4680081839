#!/bin/bash
# One node, with a worker for each core. With tailpipe on your PATH:
#   sbatch cluster/slurm-one-node.sh pipeline.toml -o results.zarr
# If the job ends early, the same line finishes the store.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=tailpipe
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00

exec tailpipe run "$@"
