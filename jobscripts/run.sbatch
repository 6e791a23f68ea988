#!/bin/bash
# One run, which requeues itself until it is finished:
#     sbatch jobscripts/run.sbatch CONFIG [DIR [OPTION...]]
# Further options go to hpc_muca. The same command, submitted again, resumes the run.
#
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
#
# ---- Site settings ------------------------------------------------------------------------------
#SBATCH --job-name=hpc_muca
#SBATCH --ntasks=64
#SBATCH --time=24:00:00
##SBATCH --partition=...
##SBATCH --account=...
##SBATCH --mem-per-cpu=1G
# module load python openmpi
# source "$HOME/hpc_muca/.venv/bin/activate"
# export HPC_MUCA_CACHE="$SCRATCH/hpc_muca-cache"   # for compiled kernels, if home is read-only
LAUNCHER=${LAUNCHER:-mpirun -n $SLURM_NTASKS}       # or srun, with the site's --mpi option
PYTHON=${PYTHON:-python}
MOST_REQUEUES=${MOST_REQUEUES:-200}
MOST_RETRIES=${MOST_RETRIES:-2}                     # in a row, of jobs that saved nothing
# -------------------------------------------------------------------------------------------------

config=${1:?usage: sbatch run.sbatch CONFIG [DIR [OPTION...]]}
name=$(basename "$config")
directory=${2:-runs/${name%.*}}
shift $(($# < 2 ? $# : 2))

status_of() {  # one key of the run's status, or 0 if it has no checkpoint yet
    "$PYTHON" -m hpc_muca status "$directory" --json 2>/dev/null |
        "$PYTHON" -c 'import json, sys; print(int(json.load(sys.stdin)[sys.argv[1]]))' "$1" \
            2>/dev/null || echo 0
}

# The program stops by itself before the time limit. SLURM exports the job's end from 23.02 on.
if end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$SLURM_JOB_ID" --format=%A,%e |
    sed -n "s/^$SLURM_JOB_ID,\([0-9]\{1,\}\)$/\1/p") && [[ $end ]]; then
    export HPC_MUCA_END_TIME=$((end - 10))  # leaves this script time to requeue
fi
export SLURM_KILL_BAD_EXIT=1  # otherwise srun lets the other ranks wait for one that was killed

# Launchers drop signals or die of them, so this shell turns them into a file that rank 0 watches.
# SIGTERM means scancel or preemption. It goes to the launcher and its daemons too, which would
# kill the ranks before they have saved, so those start with it blocked.
export HPC_MUCA_PAUSE_FILE=$directory/PAUSE-$SLURM_JOB_ID
pause() { mkdir -p "$directory" && touch "$HPC_MUCA_PAUSE_FILE"; }
rm -f "$HPC_MUCA_PAUSE_FILE"
cancelled=
trap pause USR1
trap 'cancelled=1; pause' TERM
shield="env --block-signal=TERM"
$shield true 2>/dev/null || shield=  # before coreutils 8.31
export PRTE_MCA_prte_launch_agent=${PRTE_MCA_prte_launch_agent:-$shield prted}

rounds_before=$(status_of rounds)
$shield $LAUNCHER "$PYTHON" -m hpc_muca "$config" --output "$directory" "$@" &
launcher=$!
while wait "$launcher"; status=$?; kill -0 "$launcher" 2>/dev/null; do :; done  # signals end `wait`
rm -f "$HPC_MUCA_PAUSE_FILE"

retries=$directory/retries  # one line for each job in a row that has saved nothing
if ((status == 2 || status == 3 || $(status_of rounds) > rounds_before)); then
    rm -f "$retries"
else
    mkdir -p "$directory" && echo "$SLURM_JOB_ID" >>"$retries" || MOST_RETRIES=-1
fi

if ((status == 2 || status == 3)); then
    echo "Not requeued: the error above needs your attention."
elif ((status == 0 && $(status_of finished))); then
    rm -f "$retries"
    echo "Finished: $directory/results.json"
elif [[ $cancelled || -e $directory/STOP ]]; then
    echo "Not requeued: stopped on request."
elif (($(cat "$retries" 2>/dev/null | wc -l) > MOST_RETRIES)); then
    echo "Not requeued: the last jobs saved no progress."
    rm -f "$retries"
    status=1
elif ((${SLURM_RESTART_COUNT:-0} >= MOST_REQUEUES)); then
    echo "Not requeued: already requeued $MOST_REQUEUES times. Submit it again to go on."
    status=1
else
    echo "Requeueing."
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
