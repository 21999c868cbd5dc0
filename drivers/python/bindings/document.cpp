#include "drivers/python/bindings/document.hpp"

#include <nanobind/ndarray.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "drivers/entries/document.hpp"

namespace qestim::detail {
namespace {

template <class Scalar>
using EntryList = nb::ndarray<const Scalar, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

JobNode node_from_python(nb::handle value, const JobPlace& place) {
  JobNode node;
  node.place = node.key_place = place;
  if (nb::isinstance<nb::bool_>(value)) {
    node.kind = JobNode::Kind::kFlag;
    node.integer = nb::cast<bool>(value) ? 1 : 0;
  } else if (nb::isinstance<nb::int_>(value)) {
    node.kind = JobNode::Kind::kInteger;
    node.integer = nb::cast<std::int64_t>(value);
    node.number = double(node.integer);
  } else if (nb::isinstance<nb::float_>(value)) {
    node.kind = JobNode::Kind::kNumber;
    node.number = nb::cast<double>(value);
  } else if (nb::isinstance<nb::str>(value)) {
    node.kind = JobNode::Kind::kText;
    node.text = nb::cast<std::string>(value);
  } else if (nb::isinstance<nb::list>(value)) {
    node.kind = JobNode::Kind::kList;
    for (const nb::handle item : value) node.items.push_back(node_from_python(item, place));
  } else {
    for (const auto [key, item] : nb::cast<nb::dict>(value)) {
      node.items.emplace_back(node_from_python(item, place)).key = nb::cast<std::string>(key);
    }
  }
  return node;
}

/// The entries come row by row, each once.
SparseMatrix matrix_from_python(const nb::tuple& parts) {
  const auto row_count = nb::cast<int>(parts[0]);
  const auto column_count = nb::cast<int>(parts[1]);
  const auto rows = nb::cast<EntryList<std::int64_t>>(parts[2]);
  const auto columns = nb::cast<EntryList<std::int64_t>>(parts[3]);
  const auto values = nb::cast<EntryList<Complex>>(parts[4]);
  const std::size_t count = values.size();
  if (row_count < 1 || column_count < 1 || rows.size() != count || columns.size() != count ||
      count > std::size_t(std::numeric_limits<int>::max())) {
    throw InputError("the entries of a sparse matrix do not fit its shape");
  }
  SparseMatrix matrix(row_count, column_count);
  matrix.reserve(Index(count));
  std::size_t next = 0;
  for (Index row = 0; row < row_count; ++row) {
    matrix.startVec(row);
    for (Index last = -1; next < count && rows(next) == row; ++next) {
      if (columns(next) <= last || columns(next) >= column_count) break;
      last = columns(next);
      matrix.insertBack(row, last) = values(next);
    }
  }
  if (next < count) throw InputError("the entries of a sparse matrix are out of order or range");
  matrix.finalize();
  return matrix;
}

}  // namespace

std::shared_ptr<const JobDocument> document_from_python(const std::string& label,
                                                        const nb::dict& tables,
                                                        const nb::dict& arrays,
                                                        const nb::list& factors) {
  auto document = std::make_shared<JobDocument>();
  document->root = node_from_python(tables, {std::make_shared<JobText>(JobText{label, {}})});
  for (const auto [name, parts] : arrays) {
    const auto file = nb::cast<std::string>(name);
    document->arrays.emplace(file, matrix_from_python(nb::cast<nb::tuple>(parts)));
    for (const nb::handle extent : nb::cast<nb::tuple>(parts[5])) {
      document->shapes[file].push_back(nb::cast<Index>(extent));
    }
  }
  document->factors = nb::cast<decltype(JobDocument::factors)>(factors);
  return document;
}

}  // namespace qestim::detail
