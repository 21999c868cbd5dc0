#include "core/model/scales.hpp"

#include <algorithm>
#include <cmath>

#include "core/model/inspection.hpp"
#include "core/model/sequence.hpp"

namespace qestim::detail {
namespace {

/// A bound on half the spread of the eigenvalues: a multiple of the identity turns nothing.
double turning_norm(const Operator& matrix) {
  const Vector diagonal = matrix.diagonal();
  const Complex mean = diagonal.mean();
  double norm = 0;
  matrix.for_each_block([&](const SparseMatrix& rows, Index first) {
    for (Index row = 0; row < rows.rows(); ++row) {
      double sum = std::abs(diagonal[first + row] - mean);
      for (SparseMatrix::InnerIterator entry(rows, row); entry; ++entry) {
        if (entry.col() != first + row) sum += std::abs(entry.value());
      }
      norm = std::max(norm, sum);
    }
  });
  return norm;
}

/// Adds `share` of the generator's sizes at one time.
void add_generator_sizes(const Model& model, const Pulse& pulse, double time, double share,
                         DerivativeSizes& sizes) {
  const std::size_t unknowns = model.unknowns.size();
  std::vector<double> slopes(unknowns);
  double decay_rate = 0;
  const auto add = [&](const TimedOperator& op, const auto& size_of) {
    const OperatorJet jet = sample_operator(op, model.dimension, unknowns, time).jet;
    const double value = jet.value.largest_entry();
    for (std::size_t a = 0; a < unknowns; ++a) {
      slopes[a] += size_of(a, value, jet.derivatives[a].largest_entry());
    }
    return value;
  };
  const auto add_hamiltonian = [&](const TimedOperator& op, Index control) {
    const double amplitude = control == kNoControl ? 1 : pulse.row(control).cwiseAbs().mean();
    add(op, [&](std::size_t, double, double slope) { return amplitude * slope; });
  };
  const auto add_decay = [&](const Decay& decay) {
    const ScalarJet rate = decay.rate_at(time);
    const double jump = add(decay.jump, [&](std::size_t a, double value, double slope) {
      return value * (2 * std::abs(rate.value) * slope + std::abs(rate.derivatives[a]) * value);
    });
    decay_rate += 2 * std::abs(rate.value) * jump * jump;
  };
  const auto add_field = [&](const TimedOperator& op, double duty) {
    add(op, [&](std::size_t, double, double slope) { return duty * slope; });
  };
  model.for_each_term({add_hamiltonian, add_decay, add_field});
  for (const Bath& bath : model.baths()) {
    const ScalarJet rate = bath.rate(0);
    const double coupling = sample_operator(bath.coupling, model.dimension, unknowns, time).scale;
    const double dephasing = coupling * std::min(1.0, coupling / rate.value.real());
    for (std::size_t a = 0; a < unknowns; ++a) {
      slopes[a] += dephasing * std::abs(rate.derivatives[a] / rate.value);
    }
  }
  for (std::size_t a = 0; a < unknowns; ++a) sizes.per_time[a] += share * slopes[a];
  sizes.decay_rate += share * decay_rate;
}

}  // namespace

double typical_norm(const TimedOperator& op, const Model& model) {
  const Index samples = std::min<Index>(model.steps, 61);
  double norm = 0;
  for (const auto& term : op.terms) {
    double factor = term.factor ? 0 : 1;
    for (Index k = 0; k < samples && term.factor; ++k) {
      const Index step = k * model.steps / samples;
      const double time = (step + 0.5) * model.duration / model.steps;
      factor = std::max(factor, std::abs(term.factor(time).value));
    }
    norm += factor * turning_norm(term.matrix.value);
  }
  return norm;
}

TurningRates turning_rates(const Model& model) {
  TurningRates rates;
  const auto measure = [&](const TimedOperator& op, Index control) {
    (control == kNoControl ? rates.drift : rates.controls.emplace_back()) = typical_norm(op, model);
  };
  model.for_each_term({measure, [](const Decay&) {}, [](const TimedOperator&, double) {}});
  for (const TimeFunction& function : model.time_functions()) {
    for (const double frequency : function->waves().frequencies) {
      rates.wave = std::max(rates.wave, std::abs(frequency));
    }
  }
  return rates;
}

DerivativeSizes derivative_sizes(const Model& model, const Design& design) {
  DerivativeSizes sizes{{}, std::vector<double>(model.unknowns.size())};
  for (std::size_t a = 0; a < model.unknowns.size(); ++a) {
    double size = design.probe.drho[a].cwiseAbs().maxCoeff();
    const auto add = [&](const Channel& channel, double uses = 1) {
      for (const SparseJet& op : channel.operators) {
        size += uses * largest_entry(op.value) * largest_entry(op.derivatives[a]);
      }
    };
    for (std::size_t k = 0; model.sequence && k < model.sequence->gates().size(); ++k) {
      add(*model.sequence->gates()[k], model.sequence->order().gate_uses[k]);
    }
    for (const Process& process : model.processes())
      by_kind(process, add, [](const MasterEquation&) {});
    sizes.at_once.push_back(size);
  }
  constexpr int kSamples = 4;
  for (const double time : sample_times(model.duration, kSamples)) {
    add_generator_sizes(model, design.pulse, time, 1.0 / kSamples, sizes);
  }
  if (!model.depends_on_time()) return sizes;
  // Those few times may all lie between the pulses.
  constexpr std::size_t kMostTimes = 64;
  DerivativeSizes of_pulses{{}, std::vector<double>(model.unknowns.size())};
  const auto rule = rough_rule(model.time_functions(), model.duration);
  const std::size_t stride = 1 + rule.size() / kMostTimes;
  for (std::size_t k = 0; k < rule.size(); k += stride) {
    add_generator_sizes(model, design.pulse, rule[k].first,
                        double(stride) * rule[k].second / model.duration, of_pulses);
  }
  for (std::size_t a = 0; a < sizes.per_time.size(); ++a) {
    sizes.per_time[a] = std::max(sizes.per_time[a], of_pulses.per_time[a]);
  }
  return sizes;
}

}  // namespace qestim::detail
