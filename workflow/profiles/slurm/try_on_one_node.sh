#!/usr/bin/env bash
# Start a one-node Slurm on loopback, run the quick preset through it and locally,
# with one job made to fail once, compare the tables, and stop what was started.
# For throw-away Debian machines, as root:
# it installs packages, and writes /etc/slurm/slurm.conf for the time that it runs.
set -euo pipefail
project=$(cd "$(dirname "$0")/../../.." && pwd)
conf=/etc/slurm/slurm.conf # Job steps look here, whatever SLURM_CONF says.

refuse() {
    echo "Refused: $1" >&2
    exit 1
}
[ -z "${SLURM_CONF:-}${SLURM_CONF_SERVER:-}${SLURM_JOB_ID:-}" ] || refuse "the environment points at an existing Slurm."
for existing in "$conf" /etc/slurm-llnl/slurm.conf /usr/local/etc/slurm.conf /run/slurm/conf; do
    [ ! -e "$existing" ] || refuse "$existing belongs to an existing Slurm set-up."
done
! grep -qsxE 'slurmctld|slurmd|slurmdbd|sackd|munged' /proc/[0-9]*/comm || refuse "Slurm or MUNGE is already running."
! sinfo >/dev/null 2>&1 || refuse "sinfo reaches an existing Slurm."
[ "${1:-}" = --throw-away-machine ] || refuse "this changes the machine; confirm with --throw-away-machine."
[ "$(id -u)" = 0 ] || refuse "starting Slurm needs root."

work=$(mktemp -d)
chmod 755 "$work"
daemons=()
stop() {
    status=$?
    if [ ${#daemons[@]} -gt 0 ]; then
        timeout 10 scancel --user root || true
        kill "${daemons[@]}" 2>/dev/null || true
        wait
    fi
    rm -f "$conf"
    if [ $status = 0 ]; then rm -rf "$work"; else echo "The logs are in $work." >&2; fi
}
trap stop EXIT
trap 'exit 130' INT TERM

if ! command -v slurmctld >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends slurm-wlm munge >"$work/apt.log"
    # Where an init system runs, the packages have just started their own daemons.
    systemctl disable --now munge slurmd slurmctld 2>/dev/null || true
fi

node=$(hostname -s)
mkdir -p "$work"/{state,spool,cluster,local} "$(dirname "$conf")"
cat >"$conf" <<CONF
ClusterName=trial
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=600
NodeName=$node NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$(awk '/MemTotal/ {print int($2 / 1100)}' /proc/meminfo)
PartitionName=trial Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF

start() {
    "$@" >"$work/$1.log" 2>&1 &
    daemons+=($!)
}
wait_for() {
    for _ in $(seq 60); do
        if "$@"; then return; fi
        sleep 0.5
    done
    echo "Slurm did not come up." >&2
    exit 1
}
node_is_idle() { [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ]; }

mungekey --create --keyfile "$work/munge.key"
start munged --foreground --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --seed-file "$work/munge.seed"
wait_for test -S "$work/munge.socket"
start slurmctld -D
start slurmd -D
wait_for node_is_idle

quick=("$project/run" snakemake --snakefile "$project/Snakefile" --config preset=quick)
(cd "$work/local" && "${quick[@]}" --cores all)
# Python loads this file as it starts. The first simulation to get here dies.
mkdir "$work/fault"
cat >"$work/fault/sitecustomize.py" <<'PYTHON'
import contextlib, os, sys

if {"simulate", "--output"} <= set(sys.orig_argv):
    with contextlib.suppress(FileExistsError):
        os.mkdir(os.path.join(os.path.dirname(__file__), "fired"))
        os._exit(1)
PYTHON
(cd "$work/cluster" && PYTHONPATH="$work/fault" "${quick[@]}" --profile "$project/workflow/profiles/slurm" \
    --slurm-status-command squeue --slurm-init-seconds-before-status-checks 5 \
    --seconds-between-status-checks 3)

jobs=$(squeue --noheader --states COMPLETED | wc -l)
[ "$jobs" -gt 0 ] || refuse "no job went through Slurm."
failed=$(squeue --noheader --states FAILED | wc -l)
[ "$failed" = 1 ] || refuse "one job should have failed, but $failed did."
diff --recursive "$work"/{local,cluster}/results/quick/data
echo "$jobs jobs ran on $(sinfo --version), one after a retry, and their tables equal the local run's."
