# shellcheck shell=bash
# What the scripts share: how to install and build.

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
build=$root/${QESTIM_BUILD:-build}
venv=$build/venv

die() {
  echo "$*" >&2
  exit 1
}

# shellcheck source=scripts/packages.sh
source "$root/scripts/packages.sh"
mapfile -t build_packages < <(packages_of build mpi petsc)

# The user's own settings of Open MPI win.
while IFS='=' read -r name value; do
  [[ $name != "# Tests only"* ]] || break
  [[ ! $name =~ ^(OMPI|PRTE)_ ]] || export "$name=${!name:-$value}"
done <"$root/scripts/one-machine.env"
export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}
# Python sets a locale where there is none, and its builds would then miss the cache.
export CCACHE_SLOPPINESS=${CCACHE_SLOPPINESS:-locale}

# check NAME COMMAND...: runs the command, and keeps a failure for report_checks.
failed_checks=()
check() {
  local start=$SECONDS
  echo "== $1"
  "${@:2}" || failed_checks+=("$1")
  echo "== $1 took $((SECONDS - start)) s"
}

report_checks() {
  ((${#failed_checks[@]} == 0)) || die "Failed: ${failed_checks[*]}"
}

# with_lock NAME COMMAND...: runs the command while no other script of this checkout holds NAME.
with_lock() {
  mkdir -p "$build"
  (
    # A file system without locks fails the second call too; go on without.
    flock --nonblock 9 || { echo "Waiting for another script's $1 ..." >&2 && flock 9; } || true
    "${@:2}" 9>&-
  ) 9>"$build/.$1.lock"
}

exclusively() { with_lock build "$@"; }

fill_venv() {
  local pins=$root/scripts/requirements.txt python=python3
  cmp -s "$pins" "$venv/requirements.txt" && return
  if [[ ! -x $venv/bin/pip ]]; then
    # The interpreter whose headers were installed, whatever else is on the path.
    [[ $provider != apt ]] || python=/usr/bin/python3
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
      die "The tests need Python 3.11 or later as python3."
    "$python" -m venv "$venv"
  fi
  local pip=("$venv/bin/pip" install --quiet --disable-pip-version-check)
  if (($# > 0)); then
    "${pip[@]}" --constraint "$pins" "$@" >&2
  else
    "${pip[@]}" --requirement "$pins" >&2
    cp "$pins" "$venv/requirements.txt"
  fi
}

# Installs the named Python packages into build/venv, or without names all of requirements.txt.
install_python_packages() {
  install_groups python
  with_lock venv fill_venv "$@"
}

# The cores that we may use, within a container's quota.
count_cores() {
  local cores quota period groups=/sys/fs/cgroup
  cores=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc)
  read -r quota period < <(cat $groups/cpu.max $groups/cpu/cpu.cfs_{quota,period}_us 2>/dev/null | xargs)
  if [[ $quota =~ ^[0-9]+$ && $period =~ ^[0-9]+$ ]] && ((quota < cores * period)); then
    cores=$(((quota + period - 1) / period))
  fi
  echo "$cores"
}

# A compiler to a core, as far as each has 2 GB.
count_jobs() {
  local cores bytes limit file jobs
  cores=$(count_cores)
  bytes=$(($(awk '/^MemAvailable:/ { print $2 }' /proc/meminfo) * 1024))
  for file in /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes; do
    limit=$(cat "$file" 2>/dev/null) || continue
    if [[ $limit =~ ^[0-9]+$ ]] && ((limit < bytes)); then bytes=$limit; fi
  done
  jobs=$((bytes / 2000000000))
  echo "${CMAKE_BUILD_PARALLEL_LEVEL:-$((jobs < 1 ? 1 : jobs < cores ? jobs : cores))}"
}

# configure FOLDER [OPTION]...: a new folder takes the preset, and compiles each source folder as
# one file, which is far quicker from clean. An old one keeps its other options.
configure() {
  local cmake=(cmake -S "$root" --log-level=WARNING) werror=OFF
  if [[ -f $1/CMakeCache.txt ]]; then
    "${cmake[@]}" -B "$@" >&2
    return
  fi
  # A new warning of a compiler that we have never seen must not stop a user.
  [[ $provider != apt ]] || werror=ON
  # The machine's own libraries must not stand in for conda's.
  [[ $provider != conda ]] || cmake+=("-DCMAKE_IGNORE_PREFIX_PATH=/;/usr;/usr/local")
  "${cmake[@]}" --preset release -DCMAKE_UNITY_BUILD=ON -DQESTIM_WERROR="${QESTIM_WERROR:-$werror}" \
    -B "$@" >&2 && return
  # The next try may have another compiler loaded.
  rm -rf "$1"/{CMakeCache.txt,CMakeFiles}
  return 1
}

# Builds the program alone. A build folder that is already configured keeps its options.
build_program() {
  install_packages "${build_packages[@]}"
  [[ -f $build/build.ninja ]] || configure "$build" -DQESTIM_TESTS=OFF -DQESTIM_BENCHMARKS=OFF
  cmake --build "$build" --parallel "$(count_jobs)" --target qestim >&2
}

# configure_everything FOLDER [OPTION]...
configure_everything() {
  install_groups build mpi petsc python tests
  install_python_packages nanobind
  configure "$@" -DQESTIM_TESTS=ON -DQESTIM_BENCHMARKS=ON -DQESTIM_PYTHON=ON \
    -DPython_EXECUTABLE="$venv/bin/python"
}
