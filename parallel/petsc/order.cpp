#include "parallel/petsc/order.hpp"

#include <cereal/archives/binary.hpp>
#include <cereal/types/complex.hpp>
#include <cereal/types/vector.hpp>
#include <sstream>

namespace qestim::detail {
namespace {

template <class Archive, class Number>
void transfer_array(Archive& archive, Number* numbers, Index count) {
  archive(cereal::binary_data(numbers, count * sizeof(Number)));
}

template <class Archive>
void transfer_sparse(Archive& archive, SparseMatrix& matrix) {
  matrix.makeCompressed();
  Index size = matrix.rows();
  Index entries = matrix.nonZeros();
  archive(size, entries);
  if (Archive::is_loading::value) {
    matrix.resize(size, size);
    matrix.resizeNonZeros(entries);
  }
  transfer_array(archive, matrix.outerIndexPtr(), size + 1);
  transfer_array(archive, matrix.innerIndexPtr(), entries);
  transfer_array(archive, matrix.valuePtr(), entries);
}

}  // namespace

template <class Archive>
void serialize(Archive& archive, Sandwich& term) {
  archive(term.factor);
  transfer_sparse(archive, term.left);
  transfer_sparse(archive, term.right);
}

template <class Archive>
void serialize(Archive& archive, Generator::Term& term) {
  archive(term.control, term.jet);
}

template <class Archive>
void serialize(Archive& archive, Order& order) {
  Index rows = order.exponents.rows();
  Index columns = order.exponents.cols();
  archive(order.kind, order.action, order.layout.dimension, order.layout.unknowns, order.layout.ket,
          order.terms, order.ode.edges, order.ode.tolerance, rows, columns);
  order.exponents.resize(rows, columns);
  transfer_array(archive, order.exponents.data(), order.exponents.size());
}

std::string Order::to_bytes() const {
  std::ostringstream stream;
  cereal::BinaryOutputArchive archive(stream);
  archive(*this);
  return std::move(stream).str();
}

Order Order::from_bytes(const std::string& bytes) {
  std::istringstream stream(bytes);
  cereal::BinaryInputArchive archive(stream);
  Order order;
  archive(order);
  return order;
}

}  // namespace qestim::detail
