#include "core/emission/lifted_model.hpp"

#include <algorithm>
#include <cmath>

#include "core/model/scales.hpp"
#include "core/model/sequence.hpp"

namespace qestim::detail {
namespace {

constexpr const char* kRateFromZero =
    "the emitted light has no finite information on an unknown that changes a rate of decay from "
    "zero";

/// One entry of another function's jet, as a function without unknowns; or for a rate, the slope of
/// the logarithm of its root.
class JetEntry final : public TimeSource {
 public:
  JetEntry(TimeFunction whole, std::size_t order, std::size_t unknowns, bool is_of_root)
      : whole_(std::move(whole)), order_(order), unknowns_(unknowns), is_of_root_(is_of_root) {}

  void evaluate(double time, ScalarJet& jet) override {
    whole_->evaluate(time, jet_);
    jet.value = order_ == 0 ? jet_.value : jet_.derivatives[order_ - 1];
    jet.derivatives.clear();
    if (!is_of_root_) return;
    if (jet_.value.real() < 0) throw InvalidValues("a negative rate of decay emits no light");
    if (jet.value == 0.0) return;
    if (jet_.value == 0.0) throw InvalidValues(kRateFromZero);
    jet.value /= 2 * jet_.value.real();
  }

  double pull_back(double time, std::span<const Complex> by_jet,
                   std::span<double> by_values) override {
    std::vector<Complex> by_whole(1 + unknowns_);
    by_whole[order_] = by_jet[0];
    if (is_of_root_) {
      whole_->evaluate(time, jet_);
      const double rate = jet_.value.real();
      by_whole[order_] *= rate == 0 ? 0 : 1 / (2 * rate);
      if (rate != 0) by_whole[0] = -by_whole[order_] * jet_.derivatives[order_ - 1] / rate;
    }
    return whole_->pull_back(time, by_whole, by_values);
  }

  bool is_calm(double from, double to, double duration, Watch watch) override {
    return whole_->is_calm(from, to, duration, watch);
  }
  std::vector<Edge> edges(double duration) override {
    std::vector<Edge> found = whole_->edges(duration);
    if (std::ranges::all_of(found, [](const Edge& edge) { return edge.velocity.empty(); }))
      return found;
    throw InvalidValues(
        "emission_qfim cannot follow an edge that an unknown moves; make that edge smooth");
  }
  Waves waves() override { return whole_->waves(); }
  [[nodiscard]] bool varies() const override { return false; }
  [[nodiscard]] Holds holds() const override { return whole_->holds(); }

 private:
  TimeFunction whole_;
  std::size_t order_;
  std::size_t unknowns_;
  bool is_of_root_;
  ScalarJet jet_;
};

/// An offset of the energy turns only the phase, whose overlaps would drown the others.
TimedOperator without_offsets(TimedOperator hamiltonian) {
  const auto centre = [](Operator& op) {
    if (!op.is_zero()) op = op + -op.diagonal().mean() * op.identity();
  };
  for (TimedOperator::Term& term : hamiltonian.terms) {
    centre(term.matrix.value);
    std::ranges::for_each(term.matrix.derivatives, centre);
  }
  return hamiltonian;
}

class Lifter {
 public:
  Lifter(Index levels, std::vector<double> units) : levels_(levels), units_(std::move(units)) {}

  [[nodiscard]] Index copies() const { return 1 + std::ssize(units_); }

  [[nodiscard]] SparseMatrix lifted(const SparseJet& jet) const {
    std::vector<Eigen::Triplet<Complex>> entries;
    for (Index copy = 0; copy < copies(); ++copy) add_block(jet.value, 1, copy, copy, entries);
    for (Index a = 0; a < std::ssize(jet.derivatives); ++a) {
      add_block(jet.derivatives[a], units_[a], 1 + a, 0, entries);
    }
    return matrix_of(entries);
  }

  [[nodiscard]] MasterEquation lifted(const MasterEquation& equation) const {
    MasterEquation result{lifted(without_offsets(equation.hamiltonian)), {}, {}};
    for (const TimedOperator& control : equation.controls)
      result.controls.push_back(lifted(without_offsets(control)));
    for (const Decay& one : equation.decay) result.decay.push_back(lifted(one));
    for (const TimedOperator& drive : equation.drives)
      result.drives.push_back(lifted(without_offsets(drive)));
    return result;
  }

  [[nodiscard]] ArrayJet lifted(const ArrayJet& array) const {
    return {lifted(sparse_channel({&array, 1}).operators[0]), {}};
  }

  /// The adjoint of that.
  [[nodiscard]] ArrayJet pulled_back(const Matrix& slope) const {
    ArrayJet own{Matrix::Zero(levels_, levels_), {}};
    for (Index copy = 0; copy < copies(); ++copy) {
      own.rho += slope.block(copy * levels_, copy * levels_, levels_, levels_);
      if (copy > 0)
        own.drho.emplace_back(units_[copy - 1] * slope.block(copy * levels_, 0, levels_, levels_));
    }
    return own;
  }

 private:
  void add_block(const SparseMatrix& block, Complex factor, Index row, Index col,
                 std::vector<Eigen::Triplet<Complex>>& entries) const {
    for (Index i = 0; i < block.rows(); ++i) {
      for (SparseMatrix::InnerIterator it(block, i); it; ++it) {
        entries.emplace_back(row * levels_ + i, col * levels_ + it.col(), factor * it.value());
      }
    }
  }

  [[nodiscard]] SparseMatrix matrix_of(const std::vector<Eigen::Triplet<Complex>>& entries) const {
    SparseMatrix matrix(copies() * levels_, copies() * levels_);
    matrix.setFromTriplets(entries.begin(), entries.end());
    return matrix;
  }

  /// What the derivative of its factor by one unknown multiplies.
  [[nodiscard]] OperatorJet below(const Operator& op, std::size_t unknown,
                                  Complex factor = 1) const {
    std::vector<Eigen::Triplet<Complex>> entries;
    add_block(*op.whole(), factor * units_[unknown], 1 + Index(unknown), 0, entries);
    return {matrix_of(entries), {}};
  }

  [[nodiscard]] TimeFunction entry(const TimeFunction& function, std::size_t order,
                                   bool is_of_root = false) const {
    if (!function) return {};
    return TimeFunction(std::make_shared<JetEntry>(function, order, units_.size(), is_of_root));
  }

  [[nodiscard]] TimedOperator lifted(const TimedOperator& op) const {
    TimedOperator result;
    for (const auto& [factor, matrix] : op.terms) {
      result.terms.push_back({entry(factor, 0), {lifted(matrix.whole()), {}}});
      for (std::size_t a = 0; factor && factor->varies() && a < units_.size(); ++a) {
        result.terms.push_back({entry(factor, 1 + a), below(matrix.value, a)});
      }
    }
    return result;
  }

  /// The root of the rate belongs to the jump, and so does the derivative of that root.
  [[nodiscard]] Decay lifted(const Decay& decay) const {
    Decay result{lifted(decay.jump), {decay.rate.value, {}}, entry(decay.timed_rate, 0)};
    for (std::size_t a = 0; a < units_.size(); ++a) {
      const bool is_fixed = !decay.timed_rate;
      if (is_fixed ? decay.rate.derivatives[a] == 0.0 : !decay.timed_rate->varies()) continue;
      if (is_fixed && decay.rate.value == 0.0) throw InvalidValues(kRateFromZero);
      const Complex slope = is_fixed ? decay.rate.derivatives[a] / (2.0 * decay.rate.value) : 1;
      for (const auto& [factor, matrix] : decay.jump.terms) {
        result.jump.terms.push_back(
            {TimeFunction::product(entry(decay.timed_rate, 1 + a, true), entry(factor, 0), {}, 0),
             below(matrix.value, a, slope)});
      }
    }
    return result;
  }

  Index levels_;
  std::vector<double> units_;
};

class LiftedGates final : public MovableArrays {
 public:
  LiftedGates(std::shared_ptr<MovableArrays> gates, Lifter lifter)
      : gates_(std::move(gates)), lifter_(std::move(lifter)) {}

  const std::vector<ArrayJet>& at(std::span<const double> values) override {
    if (!arrays_.empty() && std::ranges::equal(values, values_)) return arrays_;
    arrays_.clear();
    for (const ArrayJet& gate : gates_->at(values)) arrays_.push_back(lifter_.lifted(gate));
    values_.assign(values.begin(), values.end());
    return arrays_;
  }

  void pull_back(std::span<const double> values, std::span<const ArrayJet> by_arrays,
                 std::span<double> by_values) override {
    std::vector<ArrayJet> slopes;
    slopes.reserve(by_arrays.size());
    for (const ArrayJet& slope : by_arrays) slopes.push_back(lifter_.pulled_back(slope.rho));
    gates_->pull_back(values, slopes, by_values);
  }

  [[nodiscard]] bool is_varied() const override { return gates_->is_varied(); }

 private:
  std::shared_ptr<MovableArrays> gates_;
  Lifter lifter_;
  std::vector<double> values_;
  std::vector<ArrayJet> arrays_;
};

}  // namespace

std::vector<double> emission_units(const Model& model) {
  const Pulse pulse =
      Pulse::Constant(Index(model.control_count()), 1, model.duration > 0 ? 1 / model.duration : 0);
  const DerivativeSizes sizes = derivative_sizes(model, {model.probe, pulse, {}});
  std::vector<double> units(model.unknowns.size());
  for (std::size_t a = 0; a < units.size(); ++a) {
    const double size = sizes.at_once[a] + model.duration * sizes.per_time[a];
    units[a] = size > 0 && std::isfinite(size) ? std::ldexp(1.0, -std::ilogb(size)) : 1;
  }
  return units;
}

Model lifted_model(const Model& model, const std::vector<double>& units) {
  const Lifter lifter(model.dimension, units);
  Model lifted = model.of_one_member();
  lifted.counts_emission = false;
  lifted.symmetry = nullptr;
  lifted.copies = lifter.copies();
  lifted.dimension *= lifter.copies();
  lifted.unknowns.clear();
  lifted.probe = model.probe.is_ket() ? lifted_ket(model.probe, units)
                                      : StateJet{Vector::Unit(lifted.dimension, 0), {}};
  lifted.edit_equation() = lifter.lifted(lifted.edit_equation());
  if (model.sequence) {
    Sequence::Gates gates;
    for (const auto& gate : model.sequence->gates()) {
      Channel channel;
      for (const SparseJet& op : gate->operators)
        channel.operators.push_back({lifter.lifted(op), {}});
      gates.push_back(std::make_shared<Channel>(std::move(channel)));
    }
    lifted.sequence =
        std::make_shared<Sequence>(model.sequence->with(model.sequence->waits(), std::move(gates)));
  }
  if (!model.movable) return lifted;
  const auto movable = std::make_shared<Movable>(*model.movable);
  movable->probe = nullptr;
  if (movable->gates) movable->gates = std::make_shared<LiftedGates>(movable->gates, lifter);
  if (movable->equation) {
    movable->equation = [read = model.movable->equation, lifter](std::span<const double> values) {
      MovableEquation found = read(values);
      found.equation = lifter.lifted(found.equation);
      return found;
    };
  }
  lifted.movable = movable;
  return lifted;
}

StateJet lifted_ket(const StateJet& ket, const std::vector<double>& units) {
  const Index levels = ket.rho.rows();
  StateJet lifted{Matrix::Zero(levels * (1 + std::ssize(units)), 1), {}, ket.noise};
  lifted.rho.topRows(levels) = ket.rho;
  for (Index a = 0; a < std::ssize(ket.drho); ++a) {
    lifted.rho.middleRows((1 + a) * levels, levels) = units[a] * ket.drho[a];
  }
  return lifted;
}

StateJet pull_back_lifted_ket(const Matrix& slope, const std::vector<double>& units) {
  const Index levels = slope.rows() / (1 + std::ssize(units));
  StateJet own{slope.topRows(levels), {}};
  for (Index a = 0; a < std::ssize(units); ++a) {
    own.drho.emplace_back(units[a] * slope.middleRows((1 + a) * levels, levels));
  }
  return own;
}

}  // namespace qestim::detail
