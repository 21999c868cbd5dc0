#pragma once

#include <nanobind/nanobind.h>

namespace qestim::detail {

namespace nb = nanobind;

// Each adds its part to the module qestim._core.
void bind_world(nb::module_& module);
void bind_run(nb::module_& module);
void bind_compat(nb::module_& module);

}  // namespace qestim::detail
