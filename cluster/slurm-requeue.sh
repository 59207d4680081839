#!/bin/bash
# One node, for work longer than the time limit: the job puts itself back in the queue until the store is finished.
#   sbatch cluster/slurm-requeue.sh pipeline.toml -o results.zarr
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=tailpipe
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

most_rounds=50

if [[ " $* " == *" --overwrite "* ]]; then
    echo "With --overwrite every round would start anew; remove the store instead." >&2
    exit 2
fi

# In the background, since the shell holds signals back while it waits for a command in the foreground.
tailpipe run "$@" &
run=$!
trap 'out_of_time=yes; kill $run' USR1
trap 'kill $run' TERM
while kill -0 $run 2>/dev/null; do wait $run; done
wait $run
code=$?

if [[ $code != 0 && $out_of_time ]] && ((${SLURM_RESTART_COUNT:-0} + 1 < most_rounds)); then
    echo "Near the time limit: back into the queue." >&2
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $code
