#!/usr/bin/env bash
# A run on several nodes that submits no further job. JOB.toml needs, under [cluster],
# kind = "allocation": it then starts a worker on every CPU that is asked for here.
# With `stx` on your PATH:   sbatch slurm/allocation.sbatch JOB.toml DIR [--until STEP]
#SBATCH --job-name=stx
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=00:20:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Near the time limit, go back into the queue. Finished work is kept, so the next start resumes.
trap 'scontrol requeue "$SLURM_JOB_ID"; wait' USR1

# Bash acts on a signal only while it is in `wait`.
stx run "$1" --out "$2" "${@:3}" &
wait $!
