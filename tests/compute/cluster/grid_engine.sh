#!/bin/bash
# Start Debian's Grid Engine with one host, print "ready", and keep it running until standard input closes.
# grid_engine.py runs this as the first process of new namespaces, so the daemons and the jobs end with it.
set -euo pipefail
(($$ == 1)) || { echo "This must be the first process of its own namespaces." >&2; exit 1; }
exec 3>&1 >&2

# Grid Engine listens on every interface and refuses the name localhost. Here loopback is the only interface.
ip link set lo up
hostname node
spool=/var/spool/gridengine
mount -t tmpfs none $spool
mount -t tmpfs none /var/lib/gridengine/default
cd $spool
echo "127.0.0.1 node localhost" >hosts
mount --bind hosts /etc/hosts

export SGE_ROOT=/var/lib/gridengine SGE_CELL=default
common=$SGE_ROOT/default/common
mkdir -p $common spooldb qmaster/job_scripts execd
sed 's/^admin_user .*/admin_user none/' /usr/share/gridengine/default-bootstrap >$common/bootstrap
echo node >$common/act_qmaster
/usr/share/gridengine/scripts/init_cluster $SGE_ROOT default $spool/spooldb root

# Usage: configure SHOW STORE FILE KEY=VALUE... It prints settings with one flag of qconf, and stores them with another.
configure() {
    local show=$1 store=$2 file=$3 setting
    qconf $show >"$file"
    for setting in "${@:4}"; do sed -i "s|^${setting%%=*} .*|${setting%%=*} ${setting#*=}|" "$file"; done
    qconf "$store" "$file"
}

# Wait a moment for the daemon that was started last, and fail if it has died.
pause() { kill -0 $! && sleep 0.2; }

SGE_ND=1 sge_qmaster </dev/null &
until qconf -as node; do pause; done
configure -sconf -Mconf global min_uid=0 min_gid=0 mailer=/bin/true load_report_time=00:00:02
configure -ssconf -Msconf scheduler schedule_interval=0:0:1
printf '%s\n' "pe_name smp" "slots 16" "user_lists NONE" "xuser_lists NONE" "start_proc_args NONE" \
    "stop_proc_args NONE" 'allocation_rule $pe_slots' "control_slaves FALSE" "job_is_first_task TRUE" \
    "urgency_slots min" "accounting_summary FALSE" "qsort_args NONE" >smp
qconf -Ap smp
printf '%s\n' "name test" "oticket 0" "fshare 0" "acl NONE" "xacl NONE" >project
qconf -Aprj project
SGE_ND=1 sge_execd </dev/null &
configure -sq -Aq queue qname=debug hostlist=node slots=16 pe_list=smp load_thresholds=NONE
until qstat -f -q debug | grep -q ' lx-[a-z0-9]* *$'; do pause; done  # until the column of faults is empty

echo ready >&3
read -r || true
