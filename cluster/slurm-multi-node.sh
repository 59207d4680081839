#!/bin/bash
# Several nodes in one job: a Dask scheduler on the first, and workers on all, over TLS.
#   sbatch cluster/slurm-multi-node.sh pipeline.toml -o results.zarr
# Submit from a folder that every node sees. If the job ends early, the same line finishes the store.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=tailpipe
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --no-kill

# The keys and the scheduler's address, for this job alone.
private=$(mktemp -d "$PWD/tailpipe-keys-XXXXXXXX") || exit 1
trap 'rm -rf "$private"; kill $(jobs -p) 2>/dev/null; wait' EXIT
trap 'exit 1' TERM
tailpipe keys "$private" || exit
shared=(--scheduler-file "$private/scheduler.json"
    --tls-ca-file "$private/cert.pem" --tls-cert "$private/cert.pem" --tls-key "$private/key.pem")
# Dask's HTTP ports have no TLS, so they stay on loopback. On a faster network, use --interface ib0 for each --host.
server=(--protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
log=dask-$SLURM_JOB_ID.log

dask scheduler "${shared[@]}" "${server[@]}" --host "$(hostname)" --port 0 2>>"$log" &
srun --no-kill --kill-on-bad-exit=0 --wait=0 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    bash -c 'exec dask worker --host "$(hostname)" "$@"' worker \
    "${shared[@]}" "${server[@]}" --nworkers "$SLURM_CPUS_PER_TASK" --nthreads 1 --death-timeout 120 2>>"$log" &

# In the background, since the shell holds signals back while it waits for a command in the foreground.
tailpipe run --wait 300 "$@" "${shared[@]}" &
wait $!
