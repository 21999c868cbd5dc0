#!/bin/bash
# A run longer than the queue allows: it saves before each limit, and queues itself again.
# Edit the lines marked EDIT, and submit it with sbatch.
#SBATCH --job-name=requeue
#SBATCH --ntasks=32  # EDIT
#SBATCH --time=04:00:00  # EDIT: of each turn
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300
set -euo pipefail

# module load openmpi  # EDIT: the modules that qestim was built with
qestim="qestim"  # EDIT: the program
job="job.toml"  # EDIT
out="results"  # EDIT: a folder that all nodes see
max_turns=100  # EDIT
launcher=(srun --mpi=pmix)  # EDIT: or (mpirun)

# The shell passes a signal on only while it waits, so the run goes to the background.
"${launcher[@]}" "$qestim" run "$job" --out "$out" --resume &
run=$!
trap 'signalled=yes; kill -USR1 "$run" 2>/dev/null || true' USR1

# A signal ends the wait, but not the run.
signalled=yes
while [[ $signalled ]]; do
  signalled=
  status=0
  wait "$run" || status=$?
done
((status == 75)) || exit "$status"

turn=$((${SLURM_RESTART_COUNT:-0} + 1))
if ((turn >= max_turns)); then
  echo "Not finished after $turn turns. Submit the job again to go on." >&2
  exit 75
fi
echo "Turn $turn is saved."
# A busy controller may not answer.
for pause in 1 2 4 8 16; do
  if state=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %T); then
    # scancel stops the run with 75 too, and a cancelled job must stay so.
    [[ $state == RUNNING ]] || break
    scontrol requeue "$SLURM_JOB_ID" && exit
  fi
  sleep "$pause"
done
echo "The job (${state:-state unknown}) was not requeued. Submit it again to go on." >&2
exit 75
