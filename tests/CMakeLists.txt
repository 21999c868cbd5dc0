file(STRINGS ${PROJECT_SOURCE_DIR}/scripts/one-machine.env mpi_on_one_machine REGEX "^OMPI_")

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

# A program with its own main, run at 1, 2 and 3 ranks.
function(qestim_rank_tests folder library)
  qestim_test_program(${folder} ${library})
  if(NOT QESTIM_MPI)
    add_test(NAME ${folder}-1 COMMAND test_${folder})
    return()
  endif()
  foreach(ranks 1 2 3)
    set(test ${folder}-${ranks})
    add_test(NAME ${test} COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks}
                                  $<TARGET_FILE:test_${folder}>)
    set_tests_properties(${test} PROPERTIES TIMEOUT 300 PROCESSORS ${ranks})
    set_property(TEST ${test} PROPERTY ENVIRONMENT ${mpi_on_one_machine} OPENBLAS_NUM_THREADS=1)
  endforeach()
endfunction()

qestim_rank_tests(parallel qestim::parallel)
if(QESTIM_PETSC)
  qestim_rank_tests(petsc qestim::parallel)
  target_sources(test_petsc PRIVATE dynamics/models.cpp)
  add_dependencies(test_petsc qestim_petsc)
endif()

qestim_unit_tests(numerics qestim::core)
qestim_unit_tests(bounds qestim::core)
qestim_unit_tests(model qestim::core)
qestim_unit_tests(bayes qestim::drivers)
qestim_unit_tests(job qestim::drivers)
qestim_unit_tests(output qestim::drivers)
qestim_unit_tests(optimizers qestim::drivers)

qestim_unit_tests(dynamics qestim::core)
qestim_unit_tests(design qestim::core)
qestim_unit_tests(adaptive qestim::parallel)
qestim_unit_tests(library qestim::qestim)
qestim_unit_tests(manual qestim::qestim)

foreach(test test_job test_library test_manual)
  target_compile_definitions(${test} PRIVATE QESTIM_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
endforeach()

qestim_add_subfolders(${CMAKE_CURRENT_SOURCE_DIR})
