#include "core/solvers/partial_trace.hpp"

#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

class PartialTrace final : public InstantStage {
 public:
  explicit PartialTrace(const Observed& observed)
      : seen_(observed.levels_of_part(true)), unseen_(observed.levels_of_part(false)) {}

 private:
  [[nodiscard]] StateJet apply(const StateJet& state) const override {
    // A small entry of the result is a sum of small terms, so it adds no absolute error.
    StateJet reduced{{}, {}, state.noise};
    if (!state.is_ket()) {
      reduced.rho = traced(state.rho);
      for (const Matrix& derivative : state.drho) reduced.drho.push_back(traced(derivative));
      return reduced;
    }
    const Matrix table = folded(state.rho);
    reduced.rho = times_adjoint(table, table);
    for (const Matrix& derivative : state.drho) {
      const Matrix half = times_adjoint(folded(derivative), table);
      reduced.drho.emplace_back(half + half.adjoint());
    }
    return reduced;
  }

  [[nodiscard]] Costate apply_adjoint(const Costate& costate,
                                      const StateJet& state) const override {
    if (!state.is_ket()) {
      Costate whole{widened(costate.rho), {}};
      for (const Matrix& slope : costate.drho) whole.drho.push_back(widened(slope));
      return whole;
    }
    const Matrix table = folded(state.rho);
    Matrix by_ket = times(Matrix(costate.rho + costate.rho.adjoint()), table);
    Costate whole;
    for (std::size_t a = 0; a < costate.drho.size(); ++a) {
      const Matrix weight = costate.drho[a] + costate.drho[a].adjoint();
      if (a < state.drho.size()) by_ket += times(weight, folded(state.drho[a]));
      whole.drho.push_back(unfolded(times(weight, table)));
    }
    whole.rho = unfolded(by_ket);
    return whole;
  }

  /// A ket with a row for each level of the observed sites, and back.
  [[nodiscard]] Matrix folded(const Matrix& ket) const {
    Matrix table(std::ssize(seen_), std::ssize(unseen_));
    for (Index k = 0; k < table.cols(); ++k) {
      for (Index i = 0; i < table.rows(); ++i) table(i, k) = ket(seen_[i] + unseen_[k]);
    }
    return table;
  }
  [[nodiscard]] Matrix unfolded(const Matrix& table) const {
    Matrix ket(table.size(), 1);
    for (Index k = 0; k < table.cols(); ++k) {
      for (Index i = 0; i < table.rows(); ++i) ket(seen_[i] + unseen_[k]) = table(i, k);
    }
    return ket;
  }

  void for_each_entry(const auto& visit) const {
    for (const Index rest : unseen_) {
      for (Index j = 0; j < std::ssize(seen_); ++j) {
        for (Index i = 0; i < std::ssize(seen_); ++i) visit(i, j, seen_[i] + rest, seen_[j] + rest);
      }
    }
  }
  [[nodiscard]] Matrix traced(const Matrix& whole) const {
    Matrix part = Matrix::Zero(std::ssize(seen_), std::ssize(seen_));
    for_each_entry([&](Index i, Index j, Index row, Index col) { part(i, j) += whole(row, col); });
    return part;
  }
  [[nodiscard]] Matrix widened(const Matrix& part) const {
    const Index levels = std::ssize(seen_) * std::ssize(unseen_);
    Matrix whole = Matrix::Zero(levels, levels);
    for_each_entry([&](Index i, Index j, Index row, Index col) { whole(row, col) = part(i, j); });
    return whole;
  }

  std::vector<Index> seen_;
  std::vector<Index> unseen_;
};

}  // namespace

std::unique_ptr<Stage> make_partial_trace(const Observed& observed) {
  return std::make_unique<PartialTrace>(observed);
}

}  // namespace qestim::detail
