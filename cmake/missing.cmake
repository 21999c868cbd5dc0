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
  # CMake leaves an indented line unwrapped, so that it can be pasted.
  string(CONCAT text "qestim needs these, which were not found: ${names}. On Debian, run\n"
                     "  sudo apt-get install --no-install-recommends ${packages}\n"
                     "Elsewhere, add their folders to CMAKE_PREFIX_PATH.")
  set(${result} "${text}" PARENT_SCOPE)
endfunction()
