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
qestim_unit_tests(output qestim::drivers)
