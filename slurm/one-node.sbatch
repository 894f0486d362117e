#!/usr/bin/env bash
# A run on one node, for when you want a script of your own in place of `stx submit`.
# With `stx` on your PATH:   sbatch slurm/one-node.sbatch JOB.toml DIR [--until STEP]
#SBATCH --job-name=stx
#SBATCH --nodes=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=00:20:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Near the time limit, go back into the queue. Finished work is kept, so the next start resumes.
trap 'scontrol requeue "$SLURM_JOB_ID"; wait' USR1

# It starts a worker for each CPU. Bash acts on a signal only while it is in `wait`.
stx run "$1" --out "$2" "${@:3}" &
wait $!
