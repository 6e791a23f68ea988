#!/bin/bash
# The runs of a study. The array index is 100 × seed + Nt, and plan prints the whole list.
#     sbatch --array=108,110,112 jobscripts/study.sbatch CONFIG [DIR [OPTION...]]
#     python -m hpc_muca analyze DIR
#
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
#
# ---- Site settings; modules and the launcher are set in run.sbatch ------------------------------
#SBATCH --job-name=hpc_muca
#SBATCH --ntasks=64
#SBATCH --time=24:00:00
##SBATCH --partition=...
##SBATCH --account=...
##SBATCH --mem-per-cpu=1G
RUN_SCRIPT=${RUN_SCRIPT:-jobscripts/run.sbatch}     # from where you submit
# -------------------------------------------------------------------------------------------------

config=${1:?usage: sbatch --array=LIST study.sbatch CONFIG [DIR [OPTION...]]}
task=${SLURM_ARRAY_TASK_ID:?submit this with the --array that hpc-muca plan CONFIG prints}
name=$(basename "$config")
directory=${2:-runs/${name%.*}}
shift $(($# < 2 ? $# : 2))
nt=$((task % 100)) seed=$((task / 100))
exec bash "$RUN_SCRIPT" "$config" "$directory/nt$nt/seed-$seed" --nt "$nt" "$@" --set "seed=$seed"
