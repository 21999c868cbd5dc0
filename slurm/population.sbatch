#!/bin/bash
# A search whose population is shared out over the ranks.
# Edit the lines marked EDIT, and submit it with sbatch.
#SBATCH --job-name=population
#SBATCH --ntasks=32  # EDIT: best a divisor of members/8
#SBATCH --time=04:00:00  # EDIT
#SBATCH --signal=B:USR1@300
set -euo pipefail

# module load openmpi  # EDIT: the modules that qestim was built with
qestim="qestim"  # EDIT: the program
job="job.toml"  # EDIT
out="results"  # EDIT: a folder that all nodes see
members=256  # EDIT: the result depends on this, and not on the ranks
launcher=(srun --mpi=pmix)  # EDIT: or (mpirun)

# Five minutes before the limit, USR1 makes it save and stop. Submit it again to go on.
exec "${launcher[@]}" "$qestim" run "$job" --out "$out" --resume --set "task.population=$members"
