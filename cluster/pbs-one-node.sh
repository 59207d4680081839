#!/bin/bash
# One node, with a worker for each core. With tailpipe on your PATH, run this script; it calls qsub itself:
#   bash cluster/pbs-one-node.sh pipeline.toml -o results.zarr
# If the job ends early, the same line finishes the store.
#PBS -A ACCOUNT
#PBS -q QUEUE
#PBS -N tailpipe
#PBS -l select=1:ncpus=16:mem=16gb
#PBS -l walltime=04:00:00
#PBS -j oe
#PBS -V

# qsub passes no arguments to a script, so this one submits itself with them in a variable.
if [[ ! $PBS_JOBID || $PBS_ENVIRONMENT == PBS_INTERACTIVE ]]; then
    TAILPIPE_ARGUMENTS=$(printf '%q ' "$@" | base64 -w0) exec qsub "$0"
fi
cd "$PBS_O_WORKDIR" || exit 1
eval "set -- $(base64 -d <<<"$TAILPIPE_ARGUMENTS")"

exec tailpipe run "$@"
