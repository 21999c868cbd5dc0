#include "core/generator/generator.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/model/inspection.hpp"
#include "core/numerics/error.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail {
namespace {

/// The adjoint of each block, in its own place.
Operator adjoint_of_blocks(const Operator& op, Index copies) {
  if (copies == 1) return op.adjoint();
  const Index side = op.rows() / copies;
  const auto matrix = op.whole();
  std::vector<Eigen::Triplet<Complex>> entries;
  for (Index row = 0; row < op.rows(); ++row) {
    for (SparseMatrix::InnerIterator it(*matrix, row); it; ++it) {
      const Index shift = it.col() % side - row % side;
      entries.emplace_back(row + shift, it.col() - shift, std::conj(it.value()));
    }
  }
  SparseMatrix result(op.rows(), op.rows());
  result.setFromTriplets(entries.begin(), entries.end());
  return result;
}

Operator hermitian_blocks(const Operator& op, Index copies) {
  return copies == 1 ? hermitian_part(op) : 0.5 * (op + adjoint_of_blocks(op, copies));
}

/// Adds -i [H, rho] for the Hermitian part H of `phase` * `op`.
void add_commutator(Complex phase, const Operator& op, const Layout& layout, Index copies,
                    const Hierarchy::TierMatrix& tiers, Superoperator& map) {
  if (op.is_zero()) return;
  Operator hamiltonian = hermitian_blocks(phase * (layout.ket ? op : op.as_stored()), copies);
  // An energy offset only turns a ket's global phase, yet the series would have to follow it.
  const RealVector levels = hamiltonian.diagonal().real();
  const double offset = levels.minCoeff() / 2 + levels.maxCoeff() / 2;
  hamiltonian = hamiltonian + -offset * hamiltonian.identity();
  if (!hamiltonian.is_zero()) map.push_back({Complex(0, -2), hamiltonian, {}, tiers});
}

/// Adds the Hermitian part of `factor` * (A rho B' - {B'A, rho} / 2).
void add_dissipator(Complex factor, const Operator& a, const Operator& b, Index copies,
                    Superoperator& map) {
  if (factor == 0.0 || a.is_zero() || b.is_zero()) return;
  const Sandwich jump{factor, a.as_stored(), b.as_stored()};
  map.push_back(jump);
  map.push_back(
      {-1,
       hermitian_blocks(factor * adjoint_of_blocks(jump.right, copies).times(jump.left), copies),
       {}});
}

}  // namespace

Generator::Generator(const Model& model, const Layout& layout, bool varies_duration,
                     std::optional<WaitTerms> wait)
    : layout_(layout), copies_(model.copies) {
  // The constant terms come first: the drift, then one for each control.
  for (Index control = kNoControl; control < Index(model.control_count()); ++control) {
    terms_.push_back({control, std::vector<Superoperator>(1 + layout_.unknowns)});
  }
  model.for_each_term(
      {[this](const TimedOperator& op, Index control) { add_hamiltonian(op, control); },
       [this](const Decay& decay) {
         if (!layout_.ket) add_decay(decay);
       },
       [](const TimedOperator&, double) {}});
  if (wait && wait->drive != kNoDrive) add_hamiltonian(model.drives()[wait->drive], kNoControl);
  if (wait && wait->hierarchy != nullptr) add_baths(model, *wait->hierarchy);
  if (!steady_sources_.empty()) drop_empty_controls();
  // Varied values may move the ends of a step, which changes the weight of every term in it.
  const auto is_varied = [](const TimeFunction& function) { return function->holds().varied; };
  is_varied_in_time_ = (depends_on_time() || wait) &&
                       (varies_duration || std::ranges::any_of(functions_, is_varied));
  for (Term& term : terms_) term.is_varied |= varies_duration || is_varied_in_time_;
  held_.assign(terms_.size(), 1);
}

void Generator::drop_empty_controls() {
  for (std::size_t k = terms_.size(); k-- > 1;) {
    if (!std::ranges::all_of(terms_[k].jet, &Superoperator::empty)) continue;
    terms_.erase(terms_.begin() + std::ptrdiff_t(k));
    for (auto* const sources : {&sources_, &steady_sources_}) {
      for (Source& source : *sources) {
        for (Source::Use& use : source.uses) use.term -= use.term > k ? 1 : 0;
      }
    }
  }
}

void Generator::add(Index control, const TimeFunction& function, const Builder& build) {
  if (!function) {
    build(1, terms_[1 + control].jet);
    return;
  }
  Source source;
  const Holds holds = function->holds();
  const Index orders = 1 + layout_.unknowns;
  for (const bool imaginary : {false, true}) {
    std::vector<Superoperator> jet(orders);
    build(imaginary ? Complex(0, 1) : Complex(1), jet);
    for (Index order = 0; order < (function->varies() ? orders : 1); ++order) {
      Term term{control, order == 0 ? jet : std::vector<Superoperator>(orders), holds.time,
                function->varies(), holds.varied};
      term.jet[order] = jet[0];
      if (std::ranges::all_of(term.jet, &Superoperator::empty)) continue;
      source.uses.push_back({terms_.size(), order, imaginary});
      terms_.push_back(std::move(term));
    }
  }
  (holds.time ? sources_ : steady_sources_).push_back(std::move(source));
  (holds.time ? functions_ : steady_functions_).push_back(function);
}

void Generator::add_hamiltonian(const TimedOperator& hamiltonian, Index control,
                                const Hierarchy::TierMatrix& tiers) {
  for (const TimedOperator::Term& term : hamiltonian.terms) {
    add(control, term.factor, [&](Complex phase, std::vector<Superoperator>& jet) {
      add_commutator(phase, term.matrix.value, layout_, copies_, tiers, jet[0]);
      for (std::size_t a = 0; a < term.matrix.derivatives.size(); ++a) {
        add_commutator(phase, term.matrix.derivatives[a], layout_, copies_, tiers, jet[1 + a]);
      }
    });
  }
}

void Generator::add_baths(const Model& model, const Hierarchy& hierarchy) {
  const Operator one = identity_operator(layout_.dimension);
  for (std::size_t k = 0; k < model.baths().size(); ++k) {
    const Bath& bath = model.baths()[k];
    add_hamiltonian(bath.coupling, kNoControl, hierarchy.positions[k]);
    const auto relax = [&](Complex rate, Superoperator& map) {
      // With both sides, as those are the parts that count as damping.
      if (rate.real() != 0) map.push_back({-rate.real(), one, one, hierarchy.numbers[k]});
    };
    if (bath.rate->holds().values) {
      add(kNoControl, bath.rate,
          [&](Complex phase, std::vector<Superoperator>& jet) { relax(phase, jet[0]); });
      continue;
    }
    const ScalarJet rate = bath.rate(0);
    relax(rate.value, terms_[0].jet[0]);
    for (Index a = 0; a < layout_.unknowns; ++a) relax(rate.derivatives[a], terms_[0].jet[1 + a]);
  }
}

void Generator::add_decay(const Decay& decay) {
  const ScalarJet rate = decay.timed_rate ? ScalarJet{1, {}} : decay.rate;
  const auto& terms = decay.jump.terms;
  for (std::size_t j = 0; j < terms.size(); ++j) {
    for (std::size_t k = j; k < terms.size(); ++k) {
      const OperatorJet& left = terms[j].matrix;
      const OperatorJet& right = terms[k].matrix;
      const auto build = [&](Complex phase, std::vector<Superoperator>& jet) {
        if (j == k && phase.real() == 0) return;              // rate * |f|^2 is real.
        const Complex weight = j == k ? phase : 2.0 * phase;  // The pair (k, j) is the adjoint.
        add_dissipator(weight * rate.value, left.value, right.value, copies_, jet[0]);
        for (std::size_t a = 0; a < rate.derivatives.size(); ++a) {
          add_dissipator(weight * rate.derivatives[a], left.value, right.value, copies_,
                         jet[1 + a]);
        }
        for (std::size_t a = 0; a < left.derivatives.size(); ++a) {
          add_dissipator(weight * rate.value, left.derivatives[a], right.value, copies_,
                         jet[1 + a]);
        }
        for (std::size_t a = 0; a < right.derivatives.size(); ++a) {
          add_dissipator(weight * rate.value, left.value, right.derivatives[a], copies_,
                         jet[1 + a]);
        }
      };
      add(kNoControl,
          TimeFunction::product(decay.timed_rate, terms[j].factor, terms[k].factor,
                                layout_.unknowns),
          build);
    }
  }
}

double Generator::operator_bytes() const {
  double bytes = 0;
  for (const Term& term : terms_) {
    for (const Superoperator& map : term.jet) {
      for (const Sandwich& part : map) bytes += part.left.bytes();
    }
  }
  return bytes;
}

void Generator::Source::write(const TimeFunction& function, double time, Index unknowns,
                              std::span<double> values) const {
  function->evaluate(time, jet);
  jet.derivatives.resize(unknowns);
  for (const Use& use : uses) {
    const Complex value = use.order == 0 ? jet.value : jet.derivatives[use.order - 1];
    values[use.term] = use.imaginary ? value.imag() : value.real();
  }
}

double Generator::Source::pull_back(const TimeFunction& function, double time, Index unknowns,
                                    std::span<const double> by_coefficients,
                                    std::span<double> by_values) const {
  std::vector<Complex>& by_jet = jet.derivatives;
  by_jet.assign(1 + unknowns, 0);
  for (const Use& use : uses) {
    by_jet[use.order] += by_coefficients[use.term] * (use.imaginary ? Complex(0, -1) : Complex(1));
  }
  return function->pull_back(time, by_jet, by_values);
}

void Generator::coefficients(double time, std::span<double> values) const {
  std::ranges::copy(held_, values.begin());
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    sources_[k].write(functions_[k], time, layout_.unknowns, values);
  }
}

bool Generator::has_values_in_time() const {
  return std::ranges::any_of(functions_, [](const TimeFunction& f) { return f->holds().values; });
}

std::vector<double> Generator::steady_factors() const {
  std::vector<double> factors(terms_.size(), 1);
  for (std::size_t k = 0; k < steady_sources_.size(); ++k) {
    steady_sources_[k].write(steady_functions_[k], 0, layout_.unknowns, factors);
  }
  return factors;
}

void Generator::pull_back_steady(std::span<const double> by_factors,
                                 std::span<double> by_values) const {
  for (std::size_t k = 0; k < steady_sources_.size(); ++k) {
    if (!steady_functions_[k]->holds().varied) continue;
    steady_sources_[k].pull_back(steady_functions_[k], 0, layout_.unknowns, by_factors, by_values);
  }
}

double Generator::pull_back(double time, std::span<const double> by_coefficients,
                            std::span<double> by_values) const {
  double by_time = 0;
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    by_time +=
        sources_[k].pull_back(functions_[k], time, layout_.unknowns, by_coefficients, by_values);
  }
  return by_time;
}

double Generator::slope_of_jump(const Kick& kick, std::span<const double> by_weights) const {
  const Source& source = sources_[kick.function];
  std::vector<double> before(terms_.size());
  std::vector<double> after(terms_.size());
  source.write(functions_[kick.function], kick.edge.before, layout_.unknowns, before);
  source.write(functions_[kick.function], kick.edge.after, layout_.unknowns, after);
  double slope = 0;
  for (const Source::Use& use : source.uses) {
    slope += by_weights[use.term] * (before[use.term] - after[use.term]);
  }
  return slope;
}

// Each weight is -(a velocity) (the jump of the function).
void Generator::pull_back(const Kick& kick, std::span<const double> by_weights, double by_time,
                          std::span<double> by_values) const {
  const TimeFunction& function = functions_[kick.function];
  const Edge& edge = kick.edge;
  std::vector<double> by_velocity(edge.velocity.size());
  if (!edge.velocity.empty()) {
    const Complex jump = function(edge.after).value - function(edge.before).value;
    std::vector<Complex> by_jump(1 + layout_.unknowns);
    for (const auto& [term, order, imaginary] : sources_[kick.function].uses) {
      if (order == 0) continue;
      const Complex slope = -by_weights[term] * (imaginary ? Complex(0, -1) : Complex(1));
      by_velocity[order - 1] += (slope * jump).real();
      by_jump[0] += slope * edge.velocity[order - 1];
    }
    by_time += function->pull_back(edge.after, by_jump, by_values);
    by_jump[0] = -by_jump[0];
    by_time += function->pull_back(edge.before, by_jump, by_values);
  }
  if (edge.mover != nullptr) edge.mover->pull_back_edge(edge, by_time, by_velocity, by_values);
}

std::vector<double> Generator::kick_weights(std::size_t source, const Edge& edge) const {
  if (edge.velocity.empty()) return {};
  const Complex jump = functions_[source](edge.after).value - functions_[source](edge.before).value;
  if (jump == 0.0) return {};
  std::vector<double> weights(terms_.size());
  for (const auto& [term, order, imaginary] : sources_[source].uses) {
    if (order > 0)
      weights[term] = -edge.velocity[order - 1] * (imaginary ? jump.imag() : jump.real());
  }
  return weights;
}

std::vector<Generator::Kick> Generator::kicks(double duration, Index segments) const {
  std::vector<Kick> found;
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    const auto& uses = sources_[k].uses;
    const bool is_controlled = !uses.empty() && terms_[uses[0].term].control != kNoControl;
    for (const Edge& edge : functions_[k]->edges(duration)) {
      found.push_back({edge.after, edge.repeats, kick_weights(k, edge), k});
      if (is_varied_in_time_) found.back().edge = edge;
      const double per_time = static_cast<double>(segments) / duration;
      if (!is_controlled || found.back().weights.empty() ||
          std::floor(edge.before * per_time) == std::floor(edge.after * per_time)) {
        continue;
      }
      throw KinkError(fmt::format(
          "a control operator has an edge that follows an unknown just where two segments meet, at "
          "t = {:g}, so the state has no derivative by that unknown; move the edge a little",
          edge.after));
    }
  }
  std::ranges::stable_sort(found, {}, &Kick::time);
  // A piece without weight does nothing, but tells what a shift of the edge would do.
  for (Kick& kick : found) {
    if (is_varied_in_time_) kick.weights.resize(terms_.size());
  }
  return found;
}

std::vector<RealTerm> real_terms(const Generator& generator) {
  const Layout& layout = generator.layout();
  std::vector<RealTerm> terms;
  for (const Generator::Term& term : generator.terms()) {
    RealTerm& real =
        terms.emplace_back(RealTerm{term.control != kNoControl || term.is_varied, {}, 0});
    for (const Superoperator& map : term.jet) {
      real.jet.push_back(real_rows(map, layout, 0, layout.size()));
    }
    real.norm = norm_bound(real.jet[0]);
  }
  return terms;
}

std::vector<RealTerm> term_norms(const Generator& generator) {
  std::vector<RealTerm> terms;
  for (const Generator::Term& term : generator.terms()) {
    terms.push_back({term.control != kNoControl || term.is_varied,
                     {},
                     norm_bound(term.jet[0], generator.layout())});
  }
  return terms;
}

}  // namespace qestim::detail
