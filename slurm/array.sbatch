#!/bin/bash
# One job at several settings, each a job of its own in the queue, with its own folder.
# Edit the lines marked EDIT, and submit it with sbatch.
#SBATCH --job-name=array
#SBATCH --array=0-3  # EDIT: an index for each setting, from 0
#SBATCH --ntasks=4  # EDIT: for each setting
#SBATCH --time=04:00:00  # EDIT
#SBATCH --signal=B:USR1@300
set -euo pipefail

# module load openmpi  # EDIT: the modules that qestim was built with
qestim="qestim"  # EDIT: the program
job="job.toml"  # EDIT
out="results"  # EDIT: a folder that all nodes see
settings=(gamma=0.05 gamma=0.1 gamma=0.2 gamma=0.4)  # EDIT: or task.seed=1 task.seed=2 ...
launcher=(srun --mpi=pmix)  # EDIT: or (mpirun)

index=${SLURM_ARRAY_TASK_ID:?submit this as a job array}
setting=${settings[index]:?the array has more indices than there are settings}
mkdir -p "$out"

# Five minutes before the limit, USR1 makes it save and stop. Submit it again to go on.
exec "${launcher[@]}" "$qestim" run "$job" --out "$out/$index" --resume --set "$setting"
