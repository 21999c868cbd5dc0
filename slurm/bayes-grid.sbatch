#!/bin/bash
# A Bayesian task, each rank taking a stretch of the grid.
# Edit the lines marked EDIT, and submit it with sbatch.
#SBATCH --job-name=bayes-grid
#SBATCH --ntasks=64  # EDIT
#SBATCH --time=04:00:00  # EDIT
#SBATCH --signal=B:USR1@300
set -euo pipefail

# module load openmpi  # EDIT: the modules that qestim was built with
qestim="qestim"  # EDIT: the program
job="job.toml"  # EDIT
out="results"  # EDIT: a folder that all nodes see
launcher=(srun --mpi=pmix)  # EDIT: or (mpirun)

# Five minutes before the limit, USR1 makes it save and stop. Submit it again to go on.
exec "${launcher[@]}" "$qestim" run "$job" --out "$out" --resume
