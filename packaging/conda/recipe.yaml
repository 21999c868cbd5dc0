# A conda package of the command and the Python package, with MPI and PETSc. UNTESTED: it has never
# been built. From the top of the source:  rattler-build build --recipe packaging/conda
context:
  version: "0.1.0"

package:
  name: qestim
  version: ${{ version }}

source:
  path: ../..

build:
  number: 0
  string: ${{ mpi }}_h${{ hash }}_0
  script: ${{ PYTHON }} -m pip install . --no-deps --no-build-isolation --verbose

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ compiler('cxx') }}
    - ${{ stdlib('c') }}
    - cmake >=3.21
    - ninja
    - pkg-config
  host:
    - ${{ mpi }}
    - cereal
    - cli11
    - eigen >=3.4
    - fmt
    - libhwy
    - liblapacke
    - nanobind >=3.1,<4
    - nlohmann_json
    - openblas
    - petsc >=3.25 real_*
    - pip
    - python
    - scalapack
    - scikit-build-core >=1.2,<2
    - slepc >=3.25 real_*
    - tomlplusplus
    - zlib
  run:
    - numpy >=1.24
    - python

tests:
  - python:
      imports: [qestim]
  - script:
      - qestim new qubit-fisher > job.toml
      - mpirun -n 2 qestim run job.toml --set solver.backend=petsc

about:
  summary: Designs quantum sensing experiments and bounds their precision
  license: BSD-3-Clause
  license_file: LICENSE
