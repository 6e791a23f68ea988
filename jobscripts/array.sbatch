#!/bin/bash
# Independent runs of one configuration, with the array index as the seed. Each requeues itself.
#     sbatch jobscripts/array.sbatch CONFIG [DIR [OPTION...]]
#     python -m hpc_muca analyze DIR/seed-*
#
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
#
# ---- Site settings; modules and the launcher are set in run.sbatch ------------------------------
#SBATCH --job-name=hpc_muca
#SBATCH --array=1-8
#SBATCH --ntasks=64
#SBATCH --time=24:00:00
##SBATCH --partition=...
##SBATCH --account=...
##SBATCH --mem-per-cpu=1G
RUN_SCRIPT=${RUN_SCRIPT:-jobscripts/run.sbatch}     # from where you submit
# -------------------------------------------------------------------------------------------------

config=${1:?usage: sbatch array.sbatch CONFIG [DIR [OPTION...]]}
name=$(basename "$config")
directory=${2:-runs/${name%.*}}
shift $(($# < 2 ? $# : 2))
seed=$SLURM_ARRAY_TASK_ID
exec bash "$RUN_SCRIPT" "$config" "$directory/seed-$seed" --set "seed=$seed" "$@"
