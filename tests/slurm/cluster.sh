#!/bin/sh
# Runs a command beside a SLURM cluster of one node, which ends with it. It needs root.
# The cluster has a network of its own, with loopback alone, and its files in a temporary folder.
set -eu

for program in slurmctld slurmd sbatch munged ip unshare; do
    command -v "$program" >/dev/null || {
        echo "$program is missing. On Debian: apt-get install slurm-wlm munge iproute2" >&2
        exit 1
    }
done
[ "$(id -u)" = 0 ] || { echo "SLURM's daemons need root. Use sudo." >&2; exit 1; }
[ -n "${DYNDEMAND_TEST_CLUSTER:-}" ] || DYNDEMAND_TEST_CLUSTER=1 exec unshare --net --uts "$0" "$@"

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # the resolver ignores a family whose only address is 127.0.0.1
home=$(mktemp -d)
chmod 755 "$home"
mkdir "$home/state" "$home/spool"
export SLURM_CONF="$home/slurm.conf"
trap 'set +e; timeout 10 scancel --me; sleep 2; kill $(cat "$home"/*.pid); sleep 1; rm -rf "$home"' EXIT
trap 'exit 1' HUP INT TERM

cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.socket
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

(umask 077 && head -c 128 /dev/urandom >"$home/munge.key")
munged --force --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munged.pid" --log-file="$home/munged.log" --seed-file="$home/munged.seed"
slurmctld
slurmd -N localhost
timeout 60 srun true || { tail "$home"/*.log >&2; exit 1; }

"$@"
