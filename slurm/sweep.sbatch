#!/bin/bash
# A job with a [sweep], such as examples/lmg-probe-sweep.toml, whose points share the ranks.
# Edit the lines marked EDIT, and submit it with sbatch.
#SBATCH --job-name=sweep
#SBATCH --ntasks=16  # EDIT: `qestim check --ranks N` tells how busy so many would be
#SBATCH --time=01:00:00  # EDIT
#SBATCH --signal=B:USR1@300
set -euo pipefail

# module load openmpi  # EDIT: the modules that qestim was built with
qestim="qestim"  # EDIT: the program
job="lmg-probe-sweep.toml"  # EDIT: `qestim new lmg-probe-sweep` writes this one
out="results"  # EDIT: a folder that all nodes see
launcher=(srun --mpi=pmix)  # EDIT: or (mpirun)

# Five minutes before the limit, USR1 makes it save and stop. Submit it again to go on.
exec "${launcher[@]}" "$qestim" run "$job" --out "$out" --resume
