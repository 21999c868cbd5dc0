# With CMAKE_UNITY_BUILD, the sources of a group compile as one file. Each file costs seconds for
# the headers of Eigen and JSON, and their templates; but GCC's time grows faster than the number of
# Eigen's expressions in a file. So light folders are joined, and heavy ones stay apart.
# A folder that is not named here is a group of its own.
set(qestim_joined_folders
  "core/optimizers core/blocks core/operators core/model core/limits core/states"
  "core/expressions core/generator core/kernels core/bands core/steppers"
  "core/solvers core/sequences core/noise core/steady core/emission"
  "core/dynamics core/members core/robust core/channel core/information core/objectives core/design"
  "core/bayes core/particles core/adaptive"
  "parallel parallel/search parallel/sweep"
  "drivers/formats drivers/output drivers/report drivers/plan drivers/run"
  "drivers/job drivers/entries drivers/tasks drivers/tasks/evaluate drivers/tasks/design drivers/tasks/bayes \
drivers/library drivers/values")

function(qestim_group_of result source)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(RELATIVE_PATH folder BASE_DIRECTORY ${PROJECT_SOURCE_DIR})
  foreach(joined IN LISTS qestim_joined_folders)
    string(REPLACE " " ";" joined "${joined}")
    if(folder IN_LIST joined)
      list(GET joined 0 folder)
    endif()
  endforeach()
  cmake_path(GET folder FILENAME group)
  set(${result} ${group} PARENT_SCOPE)
endfunction()

# A kernel includes itself once for each instruction set, and so stays apart.
function(qestim_unite_by_folder directory)
  get_directory_property(targets DIRECTORY ${directory} BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    set_target_properties(${target} PROPERTIES UNITY_BUILD_MODE GROUP)
    get_target_property(sources ${target} SOURCES)
    foreach(source IN LISTS sources)
      cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY ${directory})
      qestim_group_of(group ${source})
      if(NOT source MATCHES "_kernel[^/]*$")
        set_source_files_properties(${source} DIRECTORY ${directory} PROPERTIES UNITY_GROUP ${group})
      endif()
    endforeach()
  endforeach()
  get_directory_property(children DIRECTORY ${directory} SUBDIRECTORIES)
  foreach(child IN LISTS children)
    qestim_unite_by_folder(${child})
  endforeach()
endfunction()

qestim_unite_by_folder(${PROJECT_SOURCE_DIR})

# Such a file takes its compiler 2 GB, and Ninja would start more compilers than there are cores.
if(CMAKE_UNITY_BUILD)
  cmake_host_system_information(RESULT megabytes QUERY TOTAL_PHYSICAL_MEMORY)
  math(EXPR compilers "1 + ${megabytes} / 3000")
  set_property(GLOBAL APPEND PROPERTY JOB_POOLS unity=${compilers})
  set_target_properties(qestim_core qestim_parallel qestim_drivers PROPERTIES JOB_POOL_COMPILE unity)
endif()
