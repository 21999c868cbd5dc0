# What `cmake --install`, CPack and pip put where.
include(CheckCXXSourceCompiles)
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

# The public API. Programs include these by their paths, so none may move or go.
set(qestim_public_headers
  core/bayes/bayes.hpp
  core/bounds/bounds.hpp
  core/bounds/crossing.hpp
  core/bounds/gaussian.hpp
  core/bounds/limits.hpp
  core/bounds/measured.hpp
  core/bounds/squeezing.hpp
  core/model/spin_models.hpp
  core/numerics/error.hpp
  core/numerics/types.hpp
  core/operators/sic.hpp
  core/operators/space.hpp
  core/operators/sun.hpp
  drivers/library/optimize.hpp)

# Eigen allocates in another way under AVX or AddressSanitizer, and a matrix that crossed between
# such code and ours would be freed wrongly.
function(qestim_export_eigen_allocation)
  check_cxx_source_compiles("
    #if !defined(__x86_64__) || defined(__AVX__) || defined(__SANITIZE_ADDRESS__)
    #error
    #endif
    int main() {}" QESTIM_IS_PLAIN_X86)
  if(QESTIM_IS_PLAIN_X86)
    install(FILES cmake/eigen_as_built.hpp DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/qestim)
    target_compile_options(qestim_core INTERFACE
      $<INSTALL_INTERFACE:$<$<COMPILE_LANGUAGE:CXX>:--include=qestim/eigen_as_built.hpp>>)
    target_compile_definitions(qestim_core INTERFACE
      $<INSTALL_INTERFACE:EIGEN_MALLOC_ALREADY_ALIGNED=1>)
  endif()
endfunction()

# The command, and the PETSc back end where the command looks for it. Further arguments go to
# install().
function(qestim_install_command programs back_end)
  install(TARGETS qestim RUNTIME DESTINATION ${programs} ${ARGN})
  if(QESTIM_PETSC)
    install(TARGETS qestim_petsc LIBRARY DESTINATION ${back_end} ${ARGN})
    foreach(folder programs back_end)
      cmake_path(ABSOLUTE_PATH ${folder} BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX})
    endforeach()
    cmake_path(RELATIVE_PATH back_end BASE_DIRECTORY ${programs})
    set_target_properties(qestim PROPERTIES INSTALL_RPATH $ORIGIN/${back_end})
  endif()
endfunction()

function(qestim_install_data folder)
  install(DIRECTORY docs examples slurm DESTINATION ${folder} USE_SOURCE_PERMISSIONS ${ARGN}
          PATTERN __pycache__ EXCLUDE PATTERN *.out EXCLUDE)
  install(DIRECTORY benchmarks/jobs benchmarks/scaling DESTINATION ${folder}/benchmarks
          USE_SOURCE_PERMISSIONS ${ARGN} PATTERN __pycache__ EXCLUDE PATTERN *.out EXCLUDE)
endfunction()

function(qestim_install_library)
  # Headers name each other as "core/...", which stays out of the shared include folder.
  set(includes ${CMAKE_INSTALL_INCLUDEDIR}/qestim)
  foreach(header IN LISTS qestim_public_headers)
    cmake_path(GET header PARENT_PATH folder)
    install(FILES ${header} DESTINATION ${includes}/${folder})
  endforeach()

  qestim_export_eigen_allocation()
  foreach(layer core parallel drivers)
    set_target_properties(qestim_${layer} PROPERTIES EXPORT_NAME ${layer})
  endforeach()
  set_target_properties(qestim_library PROPERTIES EXPORT_NAME qestim)
  install(TARGETS qestim_core qestim_parallel qestim_drivers qestim_library EXPORT qestimTargets
          INCLUDES DESTINATION ${includes} ${CMAKE_INSTALL_INCLUDEDIR})

  set(package ${CMAKE_INSTALL_LIBDIR}/cmake/qestim)
  install(EXPORT qestimTargets NAMESPACE qestim:: DESTINATION ${package})
  configure_file(cmake/qestimConfig.cmake.in package/qestimConfig.cmake @ONLY)
  write_basic_package_version_file(package/qestimConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
  install(DIRECTORY ${PROJECT_BINARY_DIR}/package/ DESTINATION ${package})
  install(FILES cmake/missing.cmake cmake/libraries.cmake DESTINATION ${package})
endfunction()

if(SKBUILD)
  # The command is the program itself, so no rank waits for Python to start. No fixed path leads
  # from it to site-packages, so it and the module each have a copy of the back end.
  set(in_wheel COMPONENT python)
  if(QESTIM_MPI)
    qestim_install_command(${SKBUILD_DATA_DIR}/bin ${SKBUILD_DATA_DIR}/lib/qestim ${in_wheel})
  else()
    # Only here can auditwheel tie a program to the libraries that it bundles.
    qestim_install_command(${SKBUILD_SCRIPTS_DIR} "" ${in_wheel})
  endif()
  qestim_install_data(${SKBUILD_DATA_DIR}/share/qestim ${in_wheel})
else()
  qestim_install_command(${CMAKE_INSTALL_BINDIR} ${CMAKE_INSTALL_LIBDIR}/qestim)
  qestim_install_data(${CMAKE_INSTALL_DATADIR}/qestim)
  qestim_install_library()
  install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} RENAME copyright)
endif()
if(QESTIM_PYTHON AND QESTIM_PETSC)
  install(TARGETS qestim_petsc LIBRARY DESTINATION qestim COMPONENT python EXCLUDE_FROM_ALL)
endif()
