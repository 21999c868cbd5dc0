find_package(GTest REQUIRED)

# One program per folder of tests, so that a change relinks little.
function(qestim_test_program folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  add_executable(test_${folder} ${sources})
  target_compile_options(test_${folder} PRIVATE -O1)
  target_link_libraries(test_${folder} PRIVATE ${ARGN} GTest::gmock)
endfunction()

function(qestim_unit_tests folder library)
  qestim_test_program(${folder} ${library} GTest::gtest_main)
  add_test(NAME ${folder} COMMAND test_${folder})
endfunction()

qestim_unit_tests(numerics qestim::core)
qestim_unit_tests(bounds qestim::core)
qestim_unit_tests(model qestim::core)
qestim_unit_tests(job qestim::drivers)
qestim_unit_tests(output qestim::drivers)
qestim_unit_tests(optimizers qestim::drivers)

qestim_test_program(parallel qestim::parallel)
foreach(ranks 1 2 3)
  add_test(NAME parallel-${ranks}
           COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} $<TARGET_FILE:test_parallel>)
  set_tests_properties(parallel-${ranks} PROPERTIES TIMEOUT 120 PROCESSORS ${ranks})
  set_property(TEST parallel-${ranks} PROPERTY ENVIRONMENT
               OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
               OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_mpi_yield_when_idle=1
               OMPI_MCA_hwloc_base_binding_policy=none OPENBLAS_NUM_THREADS=1)
endforeach()
qestim_unit_tests(dynamics qestim::core)
qestim_unit_tests(design qestim::core)
