# Collects what is missing, so that one message and one command deal with all of it.
set(qestim_missing_names "")
set(qestim_missing_packages "")

# Notes `name`, and the Debian packages that follow, unless the variable `found` is true.
macro(qestim_need name found)
  if(NOT ${found})
    list(APPEND qestim_missing_names "${name}")
    list(APPEND qestim_missing_packages ${ARGN})
  endif()
endmacro()

function(qestim_missing_message result)
  list(JOIN qestim_missing_names ", " names)
  list(REMOVE_DUPLICATES qestim_missing_packages)
  list(JOIN qestim_missing_packages " " packages)
  set(text "qestim needs these, which were not found: ${names}. ")
  if("$ENV{LOADEDMODULES}" STREQUAL "")
    # CMake leaves an indented line unwrapped, so that it can be pasted.
    string(APPEND text "On Debian, run\n"
                       "  sudo apt-get install --no-install-recommends ${packages}\n"
                       "Elsewhere, add their folders to CMAKE_PREFIX_PATH.")
  else()
    string(APPEND text "Load their modules, or add their folders to CMAKE_PREFIX_PATH. With "
                       "QESTIM_PACKAGES=conda, scripts/run takes everything from conda-forge instead.")
  endif()
  set(${result} "${text}" PARENT_SCOPE)
endfunction()
