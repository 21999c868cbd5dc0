#include "core/solvers/partial_trace.hpp"

#include "core/blocks/block_state.hpp"
#include "core/blocks/fewer_qubits.hpp"
#include "core/generator/layout.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

class PartialTrace final : public InstantStage {
 public:
  explicit PartialTrace(const Observed& observed)
      : seen_(observed.levels_of_part(true)), unseen_(observed.levels_of_part(false)) {}

  [[nodiscard]] StateJet apply(const StateJet& state) const override {
    if (!state.is_ket()) return apply_to_density(state);
    StateJet reduced{{}, {}, state.noise};
    const Matrix table = folded(state.rho);
    reduced.rho = times_adjoint(table, table);
    for (const Matrix& derivative : state.drho) {
      const Matrix half = times_adjoint(folded(derivative), table);
      reduced.drho.emplace_back(half + half.adjoint());
    }
    return reduced;
  }

  /// For a block of a state, which may have a single entry and so look like a ket.
  [[nodiscard]] StateJet apply_to_density(const StateJet& state) const {
    // A small entry of the result is a sum of small terms, so it adds no absolute error.
    StateJet reduced{traced(state.rho), {}, state.noise};
    for (const Matrix& derivative : state.drho) reduced.drho.push_back(traced(derivative));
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

 private:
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

/// The other sites go first, block by block, and then the identical qubits one by one.
class TraceOfQubits final : public InstantStage {
 public:
  TraceOfQubits(Observed observed, SharedBlocks whole)
      : observed_(std::move(observed)),
        whole_(std::move(whole)),
        left_(*observed_.symmetry),
        seen_(whole_->qubits(), whole_->count(), left_.before(), left_.after()) {}

 private:
  [[nodiscard]] StateJet apply(const StateJet& state) const override {
    if (keeps_ket(state)) return of_split_ket().apply(mapped(split(), state));
    const StateJet input = packed(state, whole_);
    StateJet reduced = zero_blocks(observed_.symmetry, state.drho.size());
    reduced.noise = state.noise;
    std::vector<BlockList> lists(1 + state.drho.size(), BlockList(seen_.count()));
    for (Index block = 0; block < seen_.count(); ++block) {
      if (!has_weight(input, block)) continue;
      StateJet part = of_other_sites(block).apply_to_density(block_of(input, block));
      for (Index order = 0; order < std::ssize(lists); ++order) {
        lists[order][block] = std::move(part_of(part, order));
      }
    }
    for (BlockList& list : lists) list = traced_qubits(std::move(list), seen_, left_.qubits());
    for (Index block = 0; block < left_.count(); ++block) {
      set_block(taken_from(lists, block), block, reduced);
    }
    return left_.count() > 1 ? reduced : block_of(reduced, 0);
  }

  [[nodiscard]] Costate apply_adjoint(const Costate& costate,
                                      const StateJet& state) const override {
    if (keeps_ket(state)) {
      const SparseMatrix isometry = split();
      return mapped(isometry.adjoint(),
                    of_split_ket().apply_adjoint(costate, mapped(isometry, state)));
    }
    const Costate by_reduced = packed(costate, observed_.symmetry);
    std::vector<BlockList> lists(1 + costate.drho.size());
    for (Index block = 0; block < left_.count(); ++block) {
      StateJet part = block_of(by_reduced, block);
      for (Index order = 0; order < std::ssize(lists); ++order) {
        lists[order].push_back(std::move(part_of(part, order)));
      }
    }
    for (BlockList& list : lists) list = untraced_qubits(std::move(list), seen_, left_.qubits());
    Costate by_whole = zero_blocks(whole_, costate.drho.size());
    for (Index block = 0; block < seen_.count(); ++block) {
      set_block(of_other_sites(block).apply_adjoint(taken_from(lists, block), {}), block, by_whole);
    }
    return pull_back_packing(std::move(by_whole), state);
  }

  [[nodiscard]] bool keeps_ket(const StateJet& state) const {
    return state.is_ket() && whole_->count() == 1;
  }
  [[nodiscard]] SparseMatrix split() const {
    return split_of_symmetric_kets(*whole_, left_.qubits());
  }
  [[nodiscard]] static StateJet mapped(const SparseMatrix& map, StateJet ket) {
    ket.rho = Matrix(map * ket.rho);
    for (Matrix& derivative : ket.drho) derivative = Matrix(map * derivative);
    return ket;
  }
  [[nodiscard]] static StateJet taken_from(std::vector<BlockList>& lists, Index block) {
    StateJet part{std::move(lists[0][block]), {}};
    for (BlockList& list : std::span(lists).subspan(1)) part.drho.push_back(std::move(list[block]));
    return part;
  }

  [[nodiscard]] PartialTrace of_other_sites(Index block) const {
    Observed own = observed_;
    own.levels[own.site_of_qubits] = whole_->multiplet(block);
    return PartialTrace(own);
  }
  /// The qubits that are lost are one more site, behind those that are kept.
  [[nodiscard]] PartialTrace of_split_ket() const {
    Observed own = observed_;
    const std::size_t site = own.site_of_qubits;
    own.levels[site] = left_.qubits() + 1;
    own.levels.insert(own.levels.begin() + Index(site) + 1, whole_->qubits() - left_.qubits() + 1);
    for (std::size_t& other : own.sites) other += other > site ? 1 : 0;
    return PartialTrace(own);
  }

  Observed observed_;
  SharedBlocks whole_;
  const SpinBlocks& left_;
  /// With all the qubits, and of the other sites the observed ones.
  SpinBlocks seen_;
};

}  // namespace

std::unique_ptr<Stage> make_partial_trace(const Model& model) {
  if (model.symmetry) return std::make_unique<TraceOfQubits>(model.observed, model.symmetry);
  return std::make_unique<PartialTrace>(model.observed);
}

}  // namespace qestim::detail
