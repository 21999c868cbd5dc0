#include "drivers/python/bindings/module.hpp"

#include "core/numerics/error.hpp"
#include "drivers/plan/memory.hpp"

namespace qestim::detail {
namespace {

template <class Error>
void bind_error(nb::module_& module, const char* name, PyObject* base, const char* description) {
  const nb::exception<Error> type(module, name, base);
  type.attr("__module__") = "qestim";
  type.attr("__doc__") = description;
}

}  // namespace
}  // namespace qestim::detail

NB_MODULE(_core, module) {
  using namespace qestim::detail;
  module.def("reserve_blas_buffers", &reserve_blas_buffers);
  module.attr("version") = QESTIM_VERSION;
  bind_error<qestim::InputError>(module, "InputError", PyExc_ValueError,
                                 "The input has no valid meaning, and nothing was run.");
  bind_error<qestim::RunError>(
      module, "RunError", PyExc_RuntimeError,
      "The input was valid, but no trustworthy result could be computed or stored.\n\n"
      "`result` holds the tasks that finished before, or is None.");
  module.attr("RunError").attr("result") = nb::none();
  bind_world(module);
  bind_run(module);
  bind_compat(module);
}
