# shellcheck shell=bash disable=SC2154  # A part of common.sh, which sets root and build.
# Where the compilers and libraries come from: apt, conda, or the site, whose modules give them.

conda_prefix=$build/conda
conda_file=${QESTIM_ENVIRONMENT:-$root/environment.yml}

# The Debian packages of the named groups of packages.txt, one to a line.
packages_of() {
  local IFS='|'
  sed -En "s/^($*) //p" "$root/scripts/packages.txt" | tr ' ' '\n'
}

# Most clusters have a sudo, which would ask for a password and then refuse.
can_use_apt() {
  command -v apt-get >/dev/null || return 1
  [[ $(id -u) != 0 ]] || return 0
  command -v sudo >/dev/null &&
    { [[ " $(id -nG) " =~ \ (sudo|admin|wheel)\  ]] || sudo -nl >/dev/null 2>&1; }
}

# Other systems have apt too, but their packages may be too old: Ubuntu 22.04 has g++ 11.
is_debian_12() { [[ $(cat /etc/debian_version 2>/dev/null) == 12* ]]; }

# They are often functions of the user's shell, which then names the program in a variable.
conda_tool() {
  local tool
  for tool in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
    type -P "$tool" && return
  done
}

# A site loads some modules for everybody, and conda may be one, so it is MPI that tells.
has_mpi_module() {
  local modules=${LOADEDMODULES:-}
  [[ ${modules,,} =~ mpi[^l]|mpi$|mvapich ]]
}

choose_provider() {
  local earlier=
  [[ ! -f $build/build.ninja || ! -f $build/.provider ]] || earlier=$(<"$build/.provider")
  if [[ ${QESTIM_SKIP_PACKAGES:-0} != 0 && $earlier != conda ]]; then
    echo site
  elif [[ $earlier ]]; then
    echo "$earlier"
  elif has_mpi_module; then
    echo site
  elif { is_debian_12 && can_use_apt; } || [[ -f $build/build.ninja ]]; then
    echo apt
  elif conda_tool >/dev/null; then
    echo conda
  elif [[ -n ${LOADEDMODULES:-} ]]; then
    echo site
  else
    echo apt
  fi
}

provider=${QESTIM_PACKAGES:-$(choose_provider)}
[[ $provider =~ ^(apt|conda|site)$ ]] || die "QESTIM_PACKAGES must be apt, conda or site, not '$provider'."
if [[ $provider == conda ]]; then
  export PATH=$conda_prefix/bin:$PATH CC=$conda_prefix/bin/cc CXX=$conda_prefix/bin/c++
  export CMAKE_PREFIX_PATH=$conda_prefix PKG_CONFIG_PATH=$conda_prefix/lib/pkgconfig
  # What a module or another environment has set would mix its libraries with these.
  unset CFLAGS CXXFLAGS CPPFLAGS LDFLAGS CPATH LIBRARY_PATH LD_LIBRARY_PATH PETSC_DIR SLEPC_DIR
fi

get_conda="Without root, qestim takes its compiler and libraries from conda-forge. Install micromamba \
(or mamba or conda), which needs no root, put it on the PATH, and run this again."

# A build folder holds the paths of its compiler and libraries, so it cannot change its provider.
keep_provider() {
  local earlier
  earlier=$(cat "$build/.provider" 2>/dev/null) || earlier=apt
  if [[ -f $build/build.ninja && $earlier != "$provider" && "$earlier $provider" == *conda* ]]; then
    die "$build was set up from $earlier. Remove it to build from $provider."
  fi
  mkdir -p "$build"
  echo "$provider" >"$build/.provider"
}

fill_conda() {
  local tool
  cmp -s "$conda_file" "$conda_prefix/environment.yml" && return
  tool=$(conda_tool) || die "$get_conda"
  [[ $build != *[[:space:]]* ]] || die "conda's compilers cannot work in '$build', as its path has a space."
  echo "Installing a compiler and the libraries from conda-forge into $conda_prefix" >&2
  rm -rf "$conda_prefix" "$venv" "$build"/{CMakeCache.txt,CMakeFiles,build.ninja}
  CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
    "$tool" env create --quiet --prefix "$conda_prefix" --file "$conda_file" </dev/null >&2 ||
    die "$tool could not install $conda_file. It must reach conda-forge, which a compute node may not."
  cp "$conda_file" "$conda_prefix/environment.yml"
}

# CMake names whatever else is missing.
require_site_tools() {
  local tool missing=()
  for tool in cmake ninja; do command -v "$tool" >/dev/null || missing+=("$tool"); done
  ((${#missing[@]} == 0)) || die "qestim needs these, which were not found: ${missing[*]}. Load their \
modules, or set QESTIM_PACKAGES=conda to take everything from conda-forge."
}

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
  can_use_apt || die "$get_conda Or have these Debian packages installed: ${missing[*]}"
  [[ $(id -u) == 0 ]] || as_root=(sudo)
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
  ((status == 0)) || die "Could not install: ${missing[*]}. docs/install.md has other ways."
}

# The names are Debian's. conda has one list for everything.
install_packages() {
  keep_provider
  case $provider in
    apt) [[ -z $(missing_packages "$@") ]] || with_lock packages install_missing_packages "$@" ;;
    conda) with_lock packages fill_conda ;;
    site) require_site_tools ;;
  esac
}

install_groups() {
  local packages
  mapfile -t packages < <(packages_of "$@")
  install_packages "${packages[@]}"
}
