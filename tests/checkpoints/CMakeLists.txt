add_executable(test_checkpoints format_test.cpp)
target_compile_options(test_checkpoints PRIVATE -O1)
target_link_libraries(test_checkpoints PRIVATE qestim::drivers GTest::gtest_main GTest::gmock)
add_test(NAME checkpoints COMMAND test_checkpoints)
