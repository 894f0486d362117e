#!/usr/bin/env bash
# A real two-node SLURM on this machine, listening on loopback only. For tests; run it as root.
#
#   apt-get install --no-install-recommends slurmctld slurmd slurm-client munge iproute2
#   slurm/sandbox.sh start /tmp/sandbox && export SLURM_CONF=/tmp/sandbox/slurm.conf
#   slurm/sandbox.sh stop /tmp/sandbox
#
# It takes three ports, from SANDBOX_PORT (17817) upwards.
set -euo pipefail
export PATH=$PATH:/usr/sbin:/sbin

fail() { echo "sandbox: $*" >&2; exit 1; }

action=${1:-}
[[ $# -eq 2 && ($action == start || $action == stop) ]] || fail "usage: $0 start|stop FOLDER"
home=$(realpath -m -- "$2")
[[ $home =~ ^[[:alnum:]_./-]{2,80}$ ]] || fail "slurm.conf needs a short, plain path, not $home"
port=${SANDBOX_PORT:-17817}
daemons=(n1 n2 slurmctld munged)  # in the order in which they stop
export SLURM_CONF=$home/slurm.conf

within() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.2
    done
}

# The command line is checked, as the number in an old pid file may now be another process's.
running() { [[ -s $home/$1.pid ]] && grep -qsaF "$home/" "/proc/$(<"$home/$1.pid")/cmdline"; }
stopped() { ! running "$1"; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
nodes_are_idle() { [[ $(sinfo --noheader -p main -o '%D %t' 2>/dev/null) == "2 idle" ]]; }
listeners() { ss -Hltn "sport >= :$port and sport <= :$((port + 2))" | awk '{print $4}'; }

start() {
    [[ $EUID -eq 0 ]] || fail "run this as root"
    [[ -z $(listeners) ]] || fail "ports $port to $((port + 2)) are taken; set SANDBOX_PORT"
    # The daemons bind to the address of the host's name. Unless that is loopback, they are
    # given a name of their own.
    local host launch=()
    host=$(hostname -s)
    if [[ $(getent ahostsv4 "$(hostname)" | awk 'NR == 1 {print $1}') != 127.0.0.1 ]]; then
        host=localhost
        launch=(unshare --uts sh -c 'hostname localhost && exec "$@"' sh)
        "${launch[@]}" true || fail "make $(hostname) resolve to 127.0.0.1 in /etc/hosts"
    fi

    mkdir -p "$home/state" "$home/spool"
    chmod 755 "$home"
    cat >"$SLURM_CONF" <<CONF
ClusterName=sandbox
SlurmUser=root
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
# A requeued job waits until its credential has expired.
AuthInfo=socket=$home/munge.socket,cred_expire=5
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool/%n
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/%n.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/%n.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SchedulerParameters=sched_interval=1,batch_sched_delay=0
KillWait=10
ReturnToService=2
# The nodes claim more than this machine may have.
SlurmdParameters=config_overrides
NodeName=DEFAULT CPUs=4 RealMemory=8000
NodeName=n1 NodeHostname=n1 NodeAddr=127.0.0.1 Port=$((port + 1))
NodeName=n2 NodeHostname=n2 NodeAddr=127.0.0.1 Port=$((port + 2))
PartitionName=main Nodes=ALL Default=YES
PartitionName=short Nodes=ALL MaxTime=20
PartitionName=private Nodes=ALL AllowAccounts=owners
CONF

    trap 'echo "sandbox: SLURM did not start; its logs are in $home" >&2; stop' EXIT
    mungekey --create --force --keyfile "$home/munge.key"
    munged --origin 127.0.0.1 --key-file "$home/munge.key" --socket "$home/munge.socket" \
        --pid-file "$home/munged.pid" --log-file "$home/munged.log" --seed-file "$home/munge.seed"
    "${launch[@]}" slurmctld -c -f "$SLURM_CONF"
    for node in n1 n2; do "${launch[@]}" slurmd -c -N $node -f "$SLURM_CONF"; done
    within 60 nodes_are_idle
    if listeners | grep -v '^127\.0\.0\.1:'; then fail "that listener is not on loopback"; fi
    trap - EXIT
    echo "SLURM is running. Use it with: export SLURM_CONF=$SLURM_CONF"
}

stop() {
    if running slurmctld; then
        scancel --user root || true
        within 30 queue_is_empty || echo "sandbox: jobs are still in the queue" >&2
    fi
    for daemon in "${daemons[@]}"; do
        running "$daemon" || continue
        pid=$(<"$home/$daemon.pid")
        kill "$pid"
        within 15 stopped "$daemon" || kill -KILL "$pid"
    done
}

"$action"
