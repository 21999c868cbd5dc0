#include "parallel/petsc/order.hpp"

#include <cereal/archives/binary.hpp>
#include <cereal/types/complex.hpp>
#include <cereal/types/map.hpp>
#include <cereal/types/vector.hpp>
#include <sstream>

#include <cereal/types/array.hpp>
#include "core/operators/site_sum.hpp"

namespace qestim::detail {
namespace {

template <class Archive, class Number>
void transfer_array(Archive& archive, Number* numbers, Index count) {
  archive(cereal::binary_data(numbers, count * sizeof(Number)));
}

template <class Archive>
void transfer_entries(Archive& archive, auto& matrix) {
  transfer_array(archive, matrix.outerIndexPtr(), matrix.rows() + 1);
  transfer_array(archive, matrix.innerIndexPtr(), matrix.data().size());
  transfer_array(archive, matrix.valuePtr(), matrix.data().size());
}

}  // namespace

template <class Archive>
void serialize(Archive& archive, SiteSum::Factor& factor) {
  archive(factor.stride, factor.shift, factor.entries);
}

/// A SiteSum travels as its formula, from which each rank builds its own rows.
template <class Archive>
void save(Archive& archive, const Operator& op) {
  archive(op.rows(), op.site_sum() ? op.site_sum()->terms() : SiteSum::Terms(),
          op.stored() ? op.stored()->data().size() : 0);
  if (op.stored()) transfer_entries(archive, *op.stored());
}

template <class Archive>
void load(Archive& archive, Operator& op) {
  Index size = 0;
  SiteSum::Terms terms;
  Index entries = 0;
  archive(size, terms, entries);
  op = {size, SiteSum(size, std::move(terms))};
  if (entries == 0) return;
  SparseMatrix matrix(size, size);
  matrix.resizeNonZeros(entries);
  transfer_entries(archive, matrix);
  op = op + Operator(matrix.markAsRValue());
}

template <class Archive>
void save(Archive& archive, const Sandwich& term) {
  const Operator tiers = term.tiers ? SparseMatrix(term.tiers->cast<Complex>()) : Operator();
  const bool is_symmetric =
      term.left.stored() != nullptr && term.left.stored() == term.right.stored();
  archive(term.factor, term.left, is_symmetric ? Operator() : term.right, is_symmetric, tiers);
}

template <class Archive>
void load(Archive& archive, Sandwich& term) {
  Operator tiers;
  bool is_symmetric = false;
  archive(term.factor, term.left, term.right, is_symmetric, tiers);
  if (is_symmetric) term.right = term.left;
  if (tiers.rows() > 0) term.tiers = std::make_shared<RealSparseMatrix>(tiers.whole()->real());
}

template <class Archive>
void serialize(Archive& archive, Generator::Term& term) {
  archive(term.control, term.jet, term.is_varied);
}

template <class Archive>
void serialize(Archive& archive, Order& order) {
  Index rows = order.exponents.rows();
  Index columns = order.exponents.cols();
  archive(order.kind, order.action, order.layout.dimension, order.layout.unknowns, order.layout.ket,
          order.layout.tiers, order.terms, order.ode.edges, order.ode.tolerance, order.hamiltonian,
          order.negligible, rows, columns);
  std::array<Index, 4> shape{};
  if (const SharedBlocks& own = order.layout.blocks)
    shape = {own->qubits(), own->count(), own->before(), own->after()};
  archive(shape);
  if (shape[1] > 0 && !order.layout.blocks)
    order.layout.blocks = std::make_shared<SpinBlocks>(shape[0], shape[1], shape[2], shape[3]);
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
