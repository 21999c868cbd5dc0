#pragma once

#include <memory>
#include <string>

#include "drivers/python/bindings/module.hpp"

namespace qestim::detail {

struct JobDocument;

/// `tables` holds only dicts, lists, bools, ints, floats and strs. `arrays` maps the names by which
/// they load arrays to (row count, column count, rows, columns, values, shape), with a row, column
/// and value for each entry. `factors` has pairs (key, levels of its tensor factors). Messages
/// start with `label`, in place of a file's name.
[[nodiscard]] std::shared_ptr<const JobDocument> document_from_python(const std::string& label,
                                                                      const nb::dict& tables,
                                                                      const nb::dict& arrays,
                                                                      const nb::list& factors);

}  // namespace qestim::detail
