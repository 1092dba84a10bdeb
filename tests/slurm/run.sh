#!/bin/bash
# Run a study on a two-node Slurm, and compare it with a local run.
#
#   apt-get install slurmctld slurmd slurmdbd slurm-client munge mariadb-server iproute2
#   sudo env "PATH=$PATH" tests/slurm/run.sh      # with fairstream on the PATH
#
# The daemons live in namespaces of their own: their only network is loopback, and they end with
# this script. Their files are in a temporary folder, which is kept after a failure.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
    work=$(mktemp -d)
    echo "working in $work"
    unshare --net --uts --ipc --pid --fork --kill-child --mount-proc "$0" --inside "$work"
    rm -rf "$work"
    exit
fi

here=$(dirname "$(realpath "$0")")
work=$2
chmod 755 "$work"
cd "$work"
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # Slurm resolves no name while 127.0.0.1 is the only address

await() {
    for _ in {1..60}; do "$@" &> /dev/null && return; sleep 1; done
    echo "gave up waiting for: $*" >&2
    "$@" || true
    return 1
}

start_slurm() {
    mkdir etc munge state spool spool/{first,second}
    mungekey --create --keyfile munge/key
    munged --foreground --key-file munge/key --socket "$work/munge/socket" \
        --pid-file munge/pid --seed-file munge/seed &> munge.log &

    # The accounting database, which sacct reads.
    mariadb-install-db --no-defaults --datadir="$work/db" --user=root &> db.log
    mariadbd --no-defaults --datadir="$work/db" --user=root --socket="$work/db.socket" \
        --bind-address=127.0.0.1 &>> db.log &
    await mariadb --no-defaults --socket="$work/db.socket" \
        -e "create user slurm@localhost identified by 'slurm'; grant all on *.* to slurm@localhost"

    # The plug-in drops SLURM_CONF within a job. This mount shows only in our namespace.
    mount --bind etc /etc/slurm
    install -m 600 /dev/stdin etc/slurmdbd.conf <<END
AuthInfo=socket=$work/munge/socket
DbdHost=localhost
PidFile=$work/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=slurm
StoragePass=slurm
END
    echo CgroupPlugin=cgroup/v1 > etc/cgroup.conf  # unused, but v2 would ask for systemd
    cat > etc/slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost
AuthInfo=socket=$work/munge/socket
AccountingStorageType=accounting_storage/slurmdbd
AccountingStoragePass=$work/munge/socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool/%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd-%n.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=DEFAULT CPUs=1 RealMemory=8000
NodeName=first NodeHostname=localhost Port=17001
NodeName=second NodeHostname=localhost Port=17002
PartitionName=main Nodes=first,second Default=YES MaxTime=4:00:00
END
    slurmdbd -D &> slurmdbd.log &
    await sacctmgr --immediate add cluster test
    start_daemons
}

start_daemons() {
    slurmctld -D -c &>> slurmctld.log &
    daemons=($!)
    for node in first second; do
        slurmd -D -N $node &>> slurmd-$node.log &
        daemons+=($!)
    done
    await srun --nodes=2 --immediate=5 --mem=100 true
}

drop_accounting() {
    kill "${daemons[@]}"
    wait "${daemons[@]}" || true
    sed -i /^AccountingStorage/d etc/slurm.conf
    start_daemons
    if sacct; then return 1; fi
}

run() {
    local folder=$1
    shift
    mkdir -p "$folder"
    cp "$here"/{study.yaml,flaky.py} "$folder"
    timeout 900 fairstream run "$folder/study.yaml" "$@"
}

mkdir project
cp -a "$here"/../../{sim,Snakefile,workflow,profiles} project
export PYTHONPATH=$work/project/sim FAIRSTREAM_CACHE=$work/cache

start_slurm
slurm=(--profile slurm --jobs 2
    --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2)
run "on slurm" "${slurm[@]}" --config max_job_minutes=1 2>&1 | tee run.out
for node in first second; do sacct --allocations --format NodeList | grep -cx " *$node *"; done
run local --cores 2
run refused "${slurm[@]}" --retries 0 --default-resources slurm_partition=absent &> refused.out || true
run starved "${slurm[@]}" --retries 0 --set-resources shard:mem_mb=30 &> starved.out || true
tail -n 4 refused.out starved.out

sinfo --version
sacct --allocations --format JobID,State,NodeList,ReqMem,Timelimit,Elapsed
grep -q "status is: 'FAILED'" run.out
grep -q "in rule shard, .*'TIMEOUT'.*TIME LIMIT.*shard:runtime" run.out
grep -qi "error: .*invalid partition" refused.out
grep -qi "error: in rule shard, SLURM-job.*exceeded memory" starved.out
[[ $(uniq "on slurm/calls") == $'0.0\n10.0' ]]  # the retries left the first shard alone
python "$here/compare.py" local/results/study "on slurm/results/study"

# Someone cancels a job. The run must end, and say so.
endless() {
    mkdir "$1"
    echo "experiments: {long: {system: '(4x4,2)^3', snr_db: 0, trials: 60, shard_trials: 1,
        algorithm: max_sinr, stop: iter=1e9, max_iterations: 1e9, save_inputs: false}}" > "$1/study.yaml"
    timeout 200 fairstream run "$1/study.yaml" "${slurm[@]}" "${@:2}" &> "$1.out" &
}
has_jobs() { [[ $(squeue --noheader "$@") ]]; }
has_no_jobs() { ! has_jobs; }
endless cancelled --retries 0 --jobs 1 --config max_job_minutes=5
await has_jobs --states RUNNING
scancel --user root
await grep -q "status is: 'CANCELLED'" cancelled.out
kill $!
wait $! || true
await has_no_jobs

# The run is stopped while it submits. No job may be left, and none may follow.
mkdir slow
printf '#!/bin/sh\nsleep 1\nexec %s "$@"\n' "$(command -v sbatch)" > slow/sbatch
chmod +x slow/sbatch
PATH=$work/slow:$PATH endless stopped --jobs 60
await has_jobs
kill $!
wait $! || true
grep -q Stopped stopped.out
await has_no_jobs
(($(grep -c "has been submitted" stopped/results/study/run.log) < 30))

drop_accounting
# One core begins this run, Slurm continues it, and Python finishes it.
run unaccounted --cores 1 --config only=retry
run unaccounted "${slurm[@]}" --config only=rates,retry
python -c 'import fairstream as fs; fs.run("unaccounted/study.yaml")'
python "$here/compare.py" local/results/study unaccounted/results/study
run "starved unaccounted" "${slurm[@]}" --retries 0 --config only=rates \
    --set-resources shard:mem_mb=30 &> unaccounted.out || true
tail -n 4 unaccounted.out
grep -qi "error: in rule shard, SLURM-job.*exceeded memory" unaccounted.out
echo passed
