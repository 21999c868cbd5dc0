# What scripts/wheel builds with. The C library is that of RHEL 8, so that the wheel runs there and
# on everything newer.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - c-compiler
  - cxx-compiler
  - binutils
  - sysroot_linux-64 2.28
  - cmake >=3.21
  - ninja
  - pkg-config
  - cereal
  - cli11
  - eigen >=3.4
  - fmt
  - libhwy
  - liblapacke
  - nlohmann_json
  - openblas * pthreads_*
  - tomlplusplus
  - zlib
  - auditwheel
  - patchelf
  - pip
