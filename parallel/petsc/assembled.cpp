#include "parallel/petsc/assembled.hpp"

#include <fmt/format.h>

#include <limits>

namespace qestim::detail {

AssembledGenerator::AssembledGenerator(const std::vector<Generator::Term>& terms,
                                       const Layout& layout, const GroupPartition& partition)
    : partition_(partition), norms_(terms.size(), 1 + layout.unknowns) {
  const Index orders = norms_.cols();
  const auto [first, last] = partition.own_coordinates(layout.size());
  std::vector<PetscInt> rows;
  std::vector<PetscInt> columns;
  const auto add = [&](Index row, Index column, double value, Index kind) {
    rows.push_back(static_cast<PetscInt>(row));
    columns.push_back(static_cast<PetscInt>(column));
    entries_.push_back(value);
    kinds_.push_back(static_cast<std::uint32_t>(kind));
  };
  // Implicit methods shift the diagonal.
  for (Index row = first * orders; row < last * orders; ++row) add(row, row, 0, 0);
  for (Index kind = 0; kind < norms_.size(); ++kind) {
    const Index order = kind / norms_.rows();
    const Superoperator& map = terms[kind % norms_.rows()].jet[order];
    norms_(kind) = norm_bound(map, layout);
    const RealSparseMatrix own = real_rows(map, layout, first, last);
    for (Index row = 0; row < own.rows(); ++row) {
      for (RealSparseMatrix::InnerIterator entry(own, row); entry; ++entry) {
        for (Index copy = 0; copy < (order == 0 ? orders : 1); ++copy) {
          add((first + row) * orders + order + copy, entry.col() * orders + copy, entry.value(),
              kind);
        }
      }
    }
  }
  auto most_entries = static_cast<double>(entries_.size());
  partition.take_largest({&most_entries, 1});
  constexpr PetscInt kLastIndex = std::numeric_limits<PetscInt>::max();
  if (most_entries > static_cast<double>(kLastIndex)) {
    throw AgreedFailure(
        fmt::format("a rank's rows have {:.3g} entries, but PETSc's indices end at {}; use more "
                    "ranks per state, or a PETSc with 64-bit indices",
                    most_entries, kLastIndex));
  }

  const auto own_size = static_cast<PetscInt>((last - first) * orders);
  check_petsc(MatCreate(partition.communicator(), matrix_.place()));
  check_petsc(MatSetSizes(matrix_, own_size, own_size, PETSC_DETERMINE, PETSC_DETERMINE));
  check_petsc(MatSetType(matrix_, MATAIJ));
  check_petsc(MatSetFromOptions(matrix_));
  check_petsc(MatSetPreallocationCOO(matrix_, static_cast<PetscCount>(rows.size()), rows.data(),
                                     columns.data()));
  check_petsc(MatCreateVecs(matrix_, vector_.place(), nullptr));
}

double AssembledGenerator::norm(const RealVector& coefficients) const {
  return coefficients.cwiseAbs().dot(norms_.col(0));
}

void AssembledGenerator::choose_units(const RealVector& reach, const RealJet& state) {
  units_ = norms_.transpose() * reach;
  if (state.cols() > 0) units_ = units_.cwiseMax(state.cwiseAbs().rowwise().maxCoeff());
  partition_.take_largest({units_.data(), static_cast<std::size_t>(units_.size())});
  units_ = (units_.array() > 0).select(units_, 1.0);
  units_[0] = 1;
}

void AssembledGenerator::set_coefficients(const RealVector& coefficients) {
  const RealMatrix weights = coefficients * units_.cwiseInverse().transpose();
  if (weights_.size() > 0 && weights == weights_) return;
  weights_ = weights;
  std::vector<double> values(entries_.size());
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = weights(kinds_[i]) * entries_[i];
  check_petsc(MatSetValuesCOO(matrix_, values.data(), INSERT_VALUES));
}

RealVector AssembledGenerator::factors(bool is_costate) const {
  return is_costate ? units_ : units_.cwiseInverse();
}

void AssembledGenerator::load(const RealJet& jet, bool is_costate) {
  double* values = nullptr;
  check_petsc(VecGetArrayWrite(vector_, &values));
  RealMatrix::Map(values, jet.rows(), jet.cols()) = factors(is_costate).asDiagonal() * jet;
  check_petsc(VecRestoreArrayWrite(vector_, &values));
}

void AssembledGenerator::unload(RealJet& jet, bool is_costate) const {
  const double* values = nullptr;
  check_petsc(VecGetArrayRead(vector_, &values));
  jet = factors(!is_costate).asDiagonal() * RealMatrix::Map(values, jet.rows(), jet.cols());
  check_petsc(VecRestoreArrayRead(vector_, &values));
}

double AssembledGenerator::smallest_order() const {
  PetscInt length = 0;
  const double* values = nullptr;
  RealVector sizes = RealVector::Zero(units_.size());
  check_petsc(VecGetLocalSize(vector_, &length));
  check_petsc(VecGetArrayRead(vector_, &values));
  for (Index i = 0; i < length; ++i) {
    sizes[i % sizes.size()] = std::max(sizes[i % sizes.size()], std::abs(values[i]));
  }
  check_petsc(VecRestoreArrayRead(vector_, &values));
  partition_.take_largest({sizes.data(), static_cast<std::size_t>(sizes.size())});
  return (sizes.array() > 0).select(sizes, 1.0).cwiseMin(1.0).minCoeff();
}

}  // namespace qestim::detail
