#!/bin/bash
# Measures how qestim scales here, on 1, 2, 4, ... and all of the allocation's ranks.
# Edit the lines marked EDIT, and submit it with sbatch.
#SBATCH --job-name=scaling
#SBATCH --nodes=2  # EDIT
#SBATCH --ntasks-per-node=32  # EDIT
#SBATCH --exclusive
#SBATCH --time=02:00:00  # EDIT
set -euo pipefail

# module load openmpi  # EDIT: the modules that qestim was built with
qestim="qestim"  # EDIT: the program
study="benchmarks/scaling/scaling.py"  # EDIT: in the source, or under share/qestim
out="scaling.out"  # EDIT: a folder that all nodes see
options=(--modes strong weak)  # EDIT: or, for your own job, (--job job.toml)
launcher=(srun --mpi=pmix)  # EDIT: or (mpirun)

# SLURM 23.02 does not count the tasks of --ntasks-per-node.
all=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * SLURM_NTASKS_PER_NODE))}
ranks=("$all")
for ((count = 1; count < all; count *= 2)); do ranks+=("$count"); done

exec python3 "$study" --qestim "$qestim" --launcher "${launcher[*]@Q}" --out "$out" \
  --ranks "${ranks[@]}" "${options[@]}"
