"""A stand-in for PBS's commands, which runs a job at once on this machine and heeds no directive.

It shows that the scripts' shell code and tailpipe's following of jobs work, not that PBS accepts them.
"""

COMMANDS = {
    "qsub": """
        [[ -e $QUEUE/refuse ]] && { echo "qsub: Unknown queue" >&2; exit 1; }
        last=0; [[ $1 == -J ]] && { last=${2#0-}; shift 2; }
        script=$(mktemp "$QUEUE/script-XXXX"); cat "$@" >"$script"
        id=$$; echo "$id.server"
        [[ -e $QUEUE/full ]] && { touch "$QUEUE/$id.job"; exit; }
        logs=$(sed -n 's/^#PBS -e //p' "$script")
        for index in $(seq 0 "$last"); do
            PBS_JOBID=$id PBS_O_WORKDIR=$PWD PBS_ARRAY_INDEX=$index NCPUS=1 setsid bash -c \\
                'bash "$0" & echo $! >"$1.job"; wait $!; echo $? >"$1.exit"; rm "$1.job"' \\
                "$script" "$QUEUE/$id$( ((last)) && echo "-$index")" >>"${logs:-$QUEUE}/$id.ER" 2>&1 </dev/null &
        done
        until compgen -G "$QUEUE/$id*.[je]*" >/dev/null; do sleep 0.01; done
    """,
    "qstat": """
        echo "Job ID  Username"
        for job in "$QUEUE"/*.job; do [[ -e $job ]] && echo "$(basename "$job" .job).server $2"; done; true
    """,
    "qdel": """
        for id; do
            echo "$id" >>"$QUEUE/deleted"
            if [[ -s $QUEUE/$id.job ]]; then kill "$(<"$QUEUE/$id.job")"; else rm -f "$QUEUE/$id.job"; fi
        done
    """,
    "pbsdsh": 'shift; exec env -i PYTHONPATH="$PYTHONPATH" DASK_TEMPORARY_DIRECTORY="$PWD" "$@"',
}


def install(folder):
    """Write the commands to `folder`, which also holds the queue's state."""
    folder.mkdir()
    for name, body in COMMANDS.items():
        (folder / name).write_text(f"#!/bin/bash\nQUEUE={folder}\n{body}\n")
        (folder / name).chmod(0o755)
