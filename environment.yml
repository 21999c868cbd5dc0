# All that builds and tests qestim, from conda-forge. Without root, the scripts install it into
# build/conda; docs/install.md says how to use it by hand.
name: qestim
channels:
  - conda-forge
  - nodefaults
dependencies:
  - c-compiler
  - cxx-compiler
  - binutils
  - cmake >=3.23
  - ninja
  - pkg-config
  - cereal
  - cli11
  - eigen >=3.4
  - fmt
  - libhwy
  - liblapacke
  - nlohmann_json
  - openblas
  - tomlplusplus
  - zlib
  - openmpi
  # Without the lower bound, solvers settle on a PETSc that is years old.
  - petsc >=3.25 real_*
  - slepc >=3.25 real_*
  - scalapack
  # The tests' pinned packages have wheels for it.
  - python 3.13.*
  - pip
  - benchmark
  - gtest
