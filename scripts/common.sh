# shellcheck shell=bash
# What the scripts share: the package lists, and how to install and build.

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
build=$root/build

venv=$build/venv

# The Debian packages of the named groups of packages.txt, one to a line.
packages_of() {
  local IFS='|'
  sed -En "s/^($*) //p" "$root/scripts/packages.txt" | tr ' ' '\n'
}
mapfile -t build_packages < <(packages_of build mpi petsc)
# shellcheck disable=SC2034  # The scripts with a build of their own use it.
mapfile -t test_packages < <(packages_of tests)

# The user's own settings of Open MPI win.
while IFS='=' read -r name value; do
  [[ $name != "# Tests only"* ]] || break
  [[ $name != OMPI_* ]] || export "$name=${!name:-$value}"
done <"$root/scripts/one-machine.env"
export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}
# Python sets a locale where there is none, and its builds would then miss the cache.
export CCACHE_SLOPPINESS=${CCACHE_SLOPPINESS:-locale}

die() {
  echo "$*" >&2
  exit 1
}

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

missing_packages() {
  local package
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
      echo "$package"
  done
}

install_missing_packages() {
  local missing package status=0 as_root=()
  mapfile -t missing < <(missing_packages "$@")
  ((${#missing[@]} > 0)) || return 0
  if ((EUID != 0)); then
    command -v sudo >/dev/null || die "Root or sudo is needed to install: ${missing[*]}. $advice"
    as_root=(sudo)
  fi
  echo "Installing ${missing[*]}" >&2
  local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
  # One unreachable source fails the update, though the others may have all that we need.
  "${apt[@]}" update </dev/null >&2 || true
  "${apt[@]}" install -y --no-install-recommends "${missing[@]}" </dev/null >&2 || status=$?
  # Debian starts the daemons that it installs, now and at boot. The tests start their own.
  for package in "${missing[@]}"; do
    [[ $package =~ ^(slurmctld|slurmd|munge)$ ]] || continue
    "${as_root[@]}" service "$package" stop </dev/null >&2 || true
    "${as_root[@]}" update-rc.d "$package" disable </dev/null >&2 || true
  done
  ((status == 0)) || die "Could not install: ${missing[*]}. $advice"
}

install_packages() {
  [[ ${QESTIM_SKIP_PACKAGES:-0} == 0 ]] || return 0
  local advice="Provide them yourself, then set QESTIM_SKIP_PACKAGES=1."
  command -v apt-get >/dev/null || die "There is no apt-get to install these with: $*. $advice"
  [[ -z $(missing_packages "$@") ]] || with_lock packages install_missing_packages "$@"
}

install_groups() {
  local packages
  mapfile -t packages < <(packages_of "$@")
  install_packages "${packages[@]}"
}

fill_venv() {
  local pins=$root/scripts/requirements.txt python=python3
  cmp -s "$pins" "$venv/requirements.txt" && return
  if [[ ! -x $venv/bin/pip ]]; then
    # The interpreter whose headers were installed, whatever else is on the path.
    [[ ${QESTIM_SKIP_PACKAGES:-0} != 0 ]] || python=/usr/bin/python3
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
  local first_time=()
  [[ -f $1/CMakeCache.txt ]] || first_time=(--preset release -DCMAKE_UNITY_BUILD=ON)
  cmake -S "$root" --log-level=WARNING "${first_time[@]}" -B "$@" >&2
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
