# The target qestim_python assembles an importable package in <build>/python.
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
                OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(nanobind CONFIG)
if(NOT nanobind_FOUND)
  message(FATAL_ERROR "The Python package needs nanobind. Install it with:\n"
                      "  ${Python_EXECUTABLE} -m pip install nanobind")
endif()

set(package ${PROJECT_BINARY_DIR}/python/qestim)
file(GLOB sources CONFIGURE_DEPENDS bindings/*.cpp)
nanobind_add_module(qestim_python NOMINSIZE NB_STATIC NB_SUPPRESS_WARNINGS NB_DOMAIN qestim
                    ${sources})
target_compile_options(nanobind-static PRIVATE -w)
target_link_libraries(qestim_python PRIVATE qestim::drivers ${CMAKE_DL_LIBS})
# Nothing here is hot. The linker may pick this code's copy of an inline function for the engine
# too, so it is not left unoptimised.
target_compile_options(qestim_python PRIVATE -O1)
target_compile_definitions(qestim_python PRIVATE QESTIM_VERSION="${PROJECT_VERSION}")
target_link_options(qestim_python PRIVATE LINKER:--exclude-libs,ALL)
set_target_properties(qestim_python PROPERTIES
  OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${package} INSTALL_RPATH $ORIGIN)
if(QESTIM_PETSC)
  add_dependencies(qestim_python qestim_petsc)
endif()

# Links, so that an edit of a Python file needs no build.
file(MAKE_DIRECTORY ${package})
file(GLOB entries CONFIGURE_DEPENDS qestim/*)
list(FILTER entries EXCLUDE REGEX "__pycache__$")
foreach(entry IN LISTS entries)
  cmake_path(GET entry FILENAME name)
  file(CREATE_LINK ${entry} ${package}/${name} SYMBOLIC)
endforeach()

install(TARGETS qestim_python LIBRARY DESTINATION qestim COMPONENT python EXCLUDE_FROM_ALL)
install(DIRECTORY qestim DESTINATION . COMPONENT python EXCLUDE_FROM_ALL
        PATTERN __pycache__ EXCLUDE)
