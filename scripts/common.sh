# shellcheck shell=bash
# What the scripts share: the package lists, and how to install and build.

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
build=$root/build

build_packages=(
  g++ cmake ninja-build pkg-config openmpi-bin libopenmpi-dev libeigen3-dev libopenblas-dev
  liblapacke-dev libhwy-dev libdsdp-dev librandom123-dev libcereal-dev libtomlplusplus-dev
  nlohmann-json3-dev libcli11-dev libfmt-dev zlib1g-dev libpetsc-real-dev libslepc-real-dev
)
test_packages=(libgtest-dev libgmock-dev libbenchmark-dev)

# The user's own settings of Open MPI win.
while IFS='=' read -r name value; do
  [[ $name != "# Tests only"* ]] || break
  [[ $name != OMPI_* ]] || export "$name=${!name:-$value}"
done <"$root/scripts/one-machine.env"
export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}

die() {
  echo "$*" >&2
  exit 1
}

# Runs a command while no other script of this checkout installs or builds.
exclusively() {
  mkdir -p "$build"
  (
    # A file system without locks fails the second call too; go on without.
    flock --nonblock 9 || { echo "Waiting for another build ..." >&2 && flock 9; } || true
    "$@" 9>&-
  ) 9>"$build/.lock"
}

install_packages() {
  [[ ${QESTIM_SKIP_PACKAGES:-0} == 0 ]] || return 0
  local advice="Provide them yourself, then set QESTIM_SKIP_PACKAGES=1."
  command -v apt-get >/dev/null || die "There is no apt-get to install these with: $*. $advice"
  local package missing=() as_root=()
  for package; do
    if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed* ]]; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]} > 0)) || return 0
  if ((EUID != 0)); then
    command -v sudo >/dev/null || die "Root or sudo is needed to install: ${missing[*]}. $advice"
    as_root=(sudo)
  fi
  echo "Installing ${missing[*]}" >&2
  local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
  # One unreachable source fails the update, though the others may have all that we need.
  "${apt[@]}" update </dev/null >&2 || true
  "${apt[@]}" install -y --no-install-recommends "${missing[@]}" </dev/null >&2 ||
    die "Could not install: ${missing[*]}. $advice"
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

# A new build folder compiles each source folder as one file, which is far quicker from clean.
configure() {
  local first_time=()
  [[ -f $build/CMakeCache.txt ]] || first_time=(-DCMAKE_UNITY_BUILD=ON)
  cmake -S "$root" --preset release --log-level=WARNING "${first_time[@]}" "$@" >&2
}

# Builds the program alone. A build folder that is already configured keeps its options.
build_program() {
  install_packages "${build_packages[@]}"
  [[ -f $build/build.ninja ]] || configure -DQESTIM_TESTS=OFF -DQESTIM_BENCHMARKS=OFF
  cmake --build "$build" --parallel "$(count_jobs)" --target qestim >&2
}

configure_everything() {
  install_packages "${build_packages[@]}" "${test_packages[@]}"
  configure -DQESTIM_TESTS=ON -DQESTIM_BENCHMARKS=ON "$@"
}
