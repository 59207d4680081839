#!/bin/bash
# Follow the ECB's reference rates every evening, where there is Slurm and no cron. Submit it once:
#   sbatch cluster/slurm-monitor.sh
# Arguments, if any, replace those of `tailpipe monitor` below. `scancel --name=tailpipe-monitor` ends the series.
# A new alert makes the job exit with 3, so Slurm's mail about failed jobs tells of alerts too.
# The node must reach the ECB's site.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --job-name=tailpipe-monitor
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --output=tailpipe-monitor.log
#SBATCH --open-mode=append
#SBATCH --mail-type=FAIL
#SBATCH --no-requeue

(($#)) || set -- ecb-monitor.toml -o ecb-monitor.zarr --alerts-file ecb-alerts.jsonl

# The next one first, so that a bad evening does not end the series. The ECB publishes at about 16:00 in Frankfurt.
sbatch --begin=18:00 --dependency=singleton "$0" "$@"
date
exec tailpipe monitor "$@" --fail-on-alert
