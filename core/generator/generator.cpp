#include "core/generator/generator.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/model/inspection.hpp"
#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

/// Adds -i [H, rho] for the Hermitian part H of `phase` * `op`.
void add_commutator(Complex phase, const Operator& op, const Layout& layout, Superoperator& map) {
  if (op.is_zero()) return;
  Operator hamiltonian = hermitian_part(phase * (layout.ket ? op : op.as_stored()));
  // An energy offset only turns a ket's global phase, yet the series would have to follow it.
  const RealVector levels = hamiltonian.diagonal().real();
  const double offset = levels.minCoeff() / 2 + levels.maxCoeff() / 2;
  hamiltonian = hamiltonian + -offset * hamiltonian.identity();
  if (!hamiltonian.is_zero()) map.push_back({Complex(0, -2), hamiltonian, {}});
}

/// Adds the Hermitian part of `factor` * (A rho B' - {B'A, rho} / 2).
void add_dissipator(Complex factor, const Operator& a, const Operator& b, Superoperator& map) {
  if (factor == 0.0 || a.is_zero() || b.is_zero()) return;
  const Sandwich jump{factor, a.as_stored(), b.as_stored()};
  map.push_back(jump);
  map.push_back({-1, hermitian_part(factor * jump.right.adjoint().times(jump.left)), {}});
}

void multiply_jet(ScalarJet& product, const ScalarJet& factor, bool conjugate) {
  const auto read = [&](Complex z) { return conjugate ? std::conj(z) : z; };
  for (Complex& derivative : product.derivatives) derivative *= read(factor.value);
  for (std::size_t a = 0; a < factor.derivatives.size(); ++a) {
    product.derivatives[a] += product.value * read(factor.derivatives[a]);
  }
  product.value *= read(factor.value);
}

/// rate * left * conj(right), of which any may be empty; empty if all are.
TimeFunction decay_factor(const TimeFunction& rate, const TimeFunction& left,
                          const TimeFunction& right, Index unknowns) {
  if (!left && !right) return rate;
  const auto formula = [=, factor = ScalarJet()](double time, ScalarJet& product) mutable {
    product.value = 1;
    product.derivatives.assign(unknowns, 0);
    for (const TimeFunction* const part : {&rate, &left, &right}) {
      if (!*part) continue;
      (*part)->evaluate(time, factor);
      multiply_jet(product, factor, part == &right);
    }
  };
  return {formula, {rate, left, right}};
}

}  // namespace

Generator::Generator(const Model& model, const Layout& layout) : layout_(layout) {
  // The constant terms come first: the drift, then one for each control.
  for (Index control = kNoControl; control < Index(model.control_count()); ++control) {
    terms_.push_back({control, std::vector<Superoperator>(1 + layout_.unknowns)});
  }
  model.for_each_term(
      {[this](const TimedOperator& op, Index control) { add_hamiltonian(op, control); },
       [this](const Decay& decay) {
         if (!layout_.ket) add_decay(decay);
       }});
}

void Generator::add(Index control, const TimeFunction& function, const Builder& build) {
  if (!function) {
    build(1, terms_[1 + control].jet);
    return;
  }
  Source source;
  const Index orders = 1 + layout_.unknowns;
  for (const bool imaginary : {false, true}) {
    std::vector<Superoperator> jet(orders);
    build(imaginary ? Complex(0, 1) : Complex(1), jet);
    for (Index order = 0; order < (function->varies() ? orders : 1); ++order) {
      Term term{control, order == 0 ? jet : std::vector<Superoperator>(orders), true,
                function->varies()};
      term.jet[order] = jet[0];
      if (std::ranges::all_of(term.jet, &Superoperator::empty)) continue;
      source.uses.push_back({terms_.size(), order, imaginary});
      terms_.push_back(std::move(term));
    }
  }
  sources_.push_back(std::move(source));
  functions_.push_back(function);
}

void Generator::add_hamiltonian(const TimedOperator& hamiltonian, Index control) {
  for (const TimedOperator::Term& term : hamiltonian.terms) {
    add(control, term.factor, [&](Complex phase, std::vector<Superoperator>& jet) {
      add_commutator(phase, term.matrix.value, layout_, jet[0]);
      for (std::size_t a = 0; a < term.matrix.derivatives.size(); ++a) {
        add_commutator(phase, term.matrix.derivatives[a], layout_, jet[1 + a]);
      }
    });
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
        add_dissipator(weight * rate.value, left.value, right.value, jet[0]);
        for (std::size_t a = 0; a < rate.derivatives.size(); ++a) {
          add_dissipator(weight * rate.derivatives[a], left.value, right.value, jet[1 + a]);
        }
        for (std::size_t a = 0; a < left.derivatives.size(); ++a) {
          add_dissipator(weight * rate.value, left.derivatives[a], right.value, jet[1 + a]);
        }
        for (std::size_t a = 0; a < right.derivatives.size(); ++a) {
          add_dissipator(weight * rate.value, left.value, right.derivatives[a], jet[1 + a]);
        }
      };
      add(kNoControl,
          decay_factor(decay.timed_rate, terms[j].factor, terms[k].factor, layout_.unknowns),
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

void Generator::coefficients(double time, std::span<double> values) const {
  std::ranges::fill(values, 1.0);
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    ScalarJet& jet = sources_[k].jet;
    functions_[k]->evaluate(time, jet);
    jet.derivatives.resize(layout_.unknowns);
    for (const Source::Use& use : sources_[k].uses) {
      const Complex value = use.order == 0 ? jet.value : jet.derivatives[use.order - 1];
      values[use.term] = use.imaginary ? value.imag() : value.real();
    }
  }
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
      found.push_back({edge.after, edge.repeats, kick_weights(k, edge)});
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
  return found;
}

std::vector<RealTerm> real_terms(const Generator& generator) {
  const Layout& layout = generator.layout();
  std::vector<RealTerm> terms;
  for (const Generator::Term& term : generator.terms()) {
    RealTerm& real = terms.emplace_back(RealTerm{term.control != kNoControl, {}, 0});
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
    terms.push_back({term.control != kNoControl, {}, norm_bound(term.jet[0], generator.layout())});
  }
  return terms;
}

}  // namespace qestim::detail
