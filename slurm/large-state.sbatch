#!/bin/bash
# One large state, split over all the ranks by PETSc.
# Edit the lines marked EDIT, and submit it with sbatch.
#SBATCH --job-name=large-state
#SBATCH --nodes=2  # EDIT
#SBATCH --ntasks-per-node=32  # EDIT
#SBATCH --mem=0  # EDIT: 0 is all of each node's memory
#SBATCH --time=04:00:00  # EDIT
#SBATCH --signal=B:USR1@300
set -euo pipefail

# module load openmpi  # EDIT: the modules that qestim was built with
qestim="qestim"  # EDIT: the program
job="job.toml"  # EDIT
out="results"  # EDIT: a folder that all nodes see
launcher=(srun --mpi=pmix)  # EDIT: or (mpirun)

# SLURM 23.02 does not count the tasks of --ntasks-per-node.
ranks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * SLURM_NTASKS_PER_NODE))}

# Five minutes before the limit, USR1 makes it save and stop. Submit it again to go on.
exec "${launcher[@]}" "$qestim" run "$job" --out "$out" --resume \
  --set solver.backend=petsc --set "solver.ranks_per_state=$ranks"
