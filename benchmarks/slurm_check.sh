#!/usr/bin/env bash
# Runs the demo on a real one-node Slurm on loopback, and compares effects.csv with a local run's.
# On the way it interrupts the run as Ctrl-C does, which must cancel the queued jobs.
# For a disposable Debian or Ubuntu machine, as root. It refuses a machine that already has Slurm
# configured, and removes its own configuration and daemons when it ends.
set -euo pipefail
cd "$(dirname "$0")/.."

spillover=${1:-.venv/bin/spillover}
conf=/etc/slurm/slurm.conf # Jobs do not see SLURM_CONF, so it must be at the standard place.
[ "$(id -u)" = 0 ] || { echo "Run this as root." >&2; exit 2; }
[ ! -e "$conf" ] || { echo "$conf exists: this machine has a Slurm of its own." >&2; exit 2; }
if ! command -v slurmctld >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurmctld slurmd slurm-client munge
fi

export USER=root # Snakemake's Slurm plugin reads it, and a container may not set it.
state=$(mktemp -d)
chmod 755 "$state"
daemons=()
finish() {
  timeout 5 scancel --me 2>/dev/null && sleep 2 || true
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$conf" "$state"
}
trap finish EXIT

node=$(hostname -s)
mkdir -p "$(dirname "$conf")" "$state/controller" "$state/node"
cat >"$conf" <<CONF
ClusterName=loopback
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MinJobAge=600
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=$node Default=YES State=UP
CONF

mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
  --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" 2>"$state/munge.log" &
daemons+=($!)
sleep 1
slurmctld -D 2>"$state/controller.log" &
daemons+=($!)
slurmd -D 2>"$state/node.log" &
daemons+=($!)
for _ in $(seq 30); do
  [ "$(sinfo -h -o %t 2>/dev/null)" != idle ] || break
  sleep 1
done
[ "$(sinfo -h -o %t)" = idle ] || { tail "$state"/*.log >&2; exit 1; }

mkdir -p results
out=$(mktemp -d results/slurm-check-XXXX)
"$spillover" demo --out "$out/local" >/dev/null
# This Slurm keeps no accounts, so job states come from squeue.
on_slurm=("$spillover" demo --out "$out/slurm" -- --profile slurm --slurm-status-command squeue
  --slurm-no-account --slurm-init-seconds-before-status-checks 3 --seconds-between-status-checks 2)

# A partition that is down takes jobs and starts none, so only cancelling can empty its queue.
scontrol update PartitionName=main State=DOWN
set -m # The run gets a process group of its own, as in a terminal.
env --default-signal=INT "${on_slurm[@]}" </dev/null >/dev/null &
run=$!
set +m
for _ in $(seq 120); do
  [ -z "$(squeue -h)" ] || break
  kill -0 "$run" 2>/dev/null || { echo "The run ended before it queued a job." >&2; exit 1; }
  sleep 1
done
kill -INT -- "-$run"
code=0
wait "$run" || code=$?
cancelled=$(squeue -h --states=CANCELLED | wc -l)
[ "$code" = 130 ] || { echo "The interrupted run ended with code $code, not 130." >&2; exit 1; }
[ -z "$(squeue -h)" ] || { echo "Ctrl-C left jobs in the queue." >&2; exit 1; }
[ "$cancelled" -gt 0 ] || { echo "No job was queued to be cancelled." >&2; exit 1; }
echo "Ctrl-C emptied the queue. Jobs cancelled: $cancelled."

scontrol update PartitionName=main State=UP
"${on_slurm[@]}" >/dev/null
jobs=$(squeue -h --states=COMPLETED | wc -l)
[ "$jobs" -gt 0 ] || { echo "No job ran on Slurm." >&2; exit 1; }
cmp "$out/local/effects.csv" "$out/slurm/effects.csv"
echo "Slurm ran $jobs jobs, and its effects.csv is byte for byte the local run's ($out)."
