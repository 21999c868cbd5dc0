# The build that scripts/sanitize runs, included after project(). Compiling takes far longer than
# the tests, so: clang, a third of g++'s time under sanitizers; -O1, without which Eigen crawls;
# the quick code generator; and the libraries' headers parsed only once.
add_compile_options(
  -O1 -gline-tables-only -pthread -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS
  -fsanitize=address,undefined -fsanitize-ignorelist=${CMAKE_CURRENT_LIST_DIR}/sanitize.ignore
  -fsanitize-address-outline-instrumentation "SHELL:-mllvm -fast-isel"
  "SHELL:-mllvm -optimize-regalloc=false")
add_link_options(-fsanitize=address,undefined)

function(qestim_share_headers first)
  target_precompile_headers(${first} PRIVATE
    <algorithm> <filesystem> <fstream> <map> <optional> <set> <span> <variant> <fmt/format.h>
    <nlohmann/json.hpp> <core/model/model.hpp> <core/numerics/linalg.hpp>)
  foreach(target IN LISTS ARGN)
    target_precompile_headers(${target} REUSE_FROM ${first})
  endforeach()
endfunction()

function(qestim_prepare_sanitizing)
  # The kernels' own options would not match the precompiled headers.
  get_target_property(kernels qestim_core SOURCES)
  list(FILTER kernels INCLUDE REGEX "(_kernel|vector_loops).cpp$")
  set_source_files_properties(${kernels} TARGET_DIRECTORY qestim_core PROPERTIES COMPILE_OPTIONS -O1)
  qestim_share_headers(qestim_core qestim_parallel qestim_drivers)
  # The sanitizers' own code is in the program that loads the module.
  set_target_properties(qestim_petsc PROPERTIES LINK_OPTIONS -fsanitize=address,undefined)

  get_directory_property(tests DIRECTORY tests BUILDSYSTEM_TARGETS)
  list(FILTER tests INCLUDE REGEX "^test_")
  add_custom_target(unit_tests DEPENDS ${tests})
  list(REMOVE_ITEM tests test_numerics)
  target_precompile_headers(test_numerics PRIVATE <gmock/gmock.h>)
  qestim_share_headers(test_numerics ${tests})
endfunction()

cmake_language(DEFER CALL qestim_prepare_sanitizing)
