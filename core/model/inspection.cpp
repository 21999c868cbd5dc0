#include "core/model/inspection.hpp"

#include <algorithm>
#include <cmath>

#include "core/model/sequence.hpp"
#include "core/numerics/linalg.hpp"
#include "core/operators/coupled_levels.hpp"

namespace qestim::detail {
namespace {

constexpr int kPaceSamples = 128;

/// Adds `weight` times the sum of the moduli in each row.
void add_row_sums(double weight, const Operator& matrix, RealVector& sums) {
  matrix.for_each_block([&](const SparseMatrix& rows, Index first) {
    for (Index row = 0; row < rows.rows(); ++row) {
      for (SparseMatrix::InnerIterator it(rows, row); it; ++it) {
        sums[first + row] += weight * std::abs(it.value());
      }
    }
  });
}

/// Finds the largest size of functions of time, and on the way their fastest relative change.
class PaceMeter {
 public:
  PaceMeter(double from, double to, int samples)
      : times_(sample_times(to - from, samples)), shift_(1e-8 * (to - from)) {
    for (double& time : times_) time += from;
  }

  double size_of(const TimeFunction& function) {
    if (!function) return 1;
    double size = 0;
    double change = 0;
    for (const double time : times_) {
      const Complex value = function(time).value;
      size = std::max(size, std::abs(value));
      change = std::max(change, std::abs(function(time + shift_).value - value));
    }
    if (size > 0) drive_ = std::max(drive_, change / size / shift_);
    return size;
  }

  double size_of(const TimedOperator& op) {
    if (op.terms.empty()) return 0;
    RealVector sums = RealVector::Zero(op.terms[0].matrix.value.rows());
    for (const auto& [factor, matrix] : op.terms) add_row_sums(size_of(factor), matrix.value, sums);
    return sums.maxCoeff();
  }

  [[nodiscard]] double drive() const { return drive_; }

 private:
  std::vector<double> times_;
  double shift_;
  double drive_ = 0;
};

}  // namespace

double largest_entry(const SparseMatrix& matrix) {
  double largest = 0;
  for (Index row = 0; row < matrix.rows(); ++row) {
    for (SparseMatrix::InnerIterator it(matrix, row); it; ++it) {
      largest = std::max(largest, std::abs(it.value()));
    }
  }
  return largest;
}

double hermitian_defect(const Operator& matrix) {
  if (!matrix.stored() || matrix.site_sum())
    return (matrix + -1.0 * matrix.adjoint()).largest_entry();
  const SparseMatrix& entries = *matrix.stored();
  double defect = 0;
  for (Index row = 0; row < entries.rows(); ++row) {
    for (SparseMatrix::InnerIterator it(entries, row); it; ++it) {
      const Complex difference = it.value() - std::conj(entries.coeff(it.col(), row));
      if (difference != 0.0) defect = std::max(defect, std::abs(difference));
    }
  }
  return defect;
}

Operator hermitian_part(const Operator& matrix) {
  // Most are Hermitian to the last bit, and then share their storage.
  if (!matrix.site_sum() && hermitian_defect(matrix) == 0) return matrix;
  const Operator half = 0.5 * matrix;
  return half + half.adjoint();
}

OperatorJet hermitian_part(const OperatorJet& jet) {
  OperatorJet result{hermitian_part(jet.value), {}};
  for (const Operator& d : jet.derivatives) result.derivatives.push_back(hermitian_part(d));
  return result;
}

double least_eigenvalue(const SparseMatrix& matrix) {
  const Vector diagonal = matrix.diagonal();
  if ((diagonal.array() != 0.0).count() == matrix.nonZeros()) return diagonal.real().minCoeff();
  double least = HUGE_VAL;
  for (const std::vector<Index>& levels : coupled_levels(matrix))
    least = std::min(least, hermitian_spectrum(dense_block(matrix, levels)).values[0]);
  return least;
}

OperatorSample sample_operator(const TimedOperator& op, Index dimension, std::size_t unknowns,
                               double time) {
  const Operator zero(dimension, dimension);
  OperatorSample sample{{zero, std::vector(unknowns, zero)}};
  for (const auto& [factor, matrix] : op.terms) {
    const ScalarJet f = factor ? factor(time) : ScalarJet{1, std::vector<Complex>(unknowns)};
    sample.jet.value = sample.jet.value + f.value * matrix.value;
    sample.scale = std::max(sample.scale, std::abs(f.value) * matrix.value.largest_entry());
    for (std::size_t k = 0; k < unknowns; ++k) {
      sample.jet.derivatives[k] = sample.jet.derivatives[k] + (f.value * matrix.derivatives[k] +
                                                               f.derivatives[k] * matrix.value);
    }
  }
  return sample;
}

ModelPace pace_of(const Model& model, const std::vector<double>& peaks) {
  return pace_between(model, peaks, 0, model.duration, kPaceSamples);
}

ModelPace pace_between(const Model& model, const std::vector<double>& peaks, double from, double to,
                       int samples) {
  PaceMeter meter(from, to, samples);
  double motion = 0;
  model.for_each_term(
      {[&](const TimedOperator& op, Index control) {
         motion += 2 * (control == kNoControl ? 1 : peaks[control]) * meter.size_of(op);
       },
       [&](const Decay& decay) {
         const double rate =
             decay.timed_rate ? meter.size_of(decay.timed_rate) : std::abs(decay.rate.value);
         motion += rate * std::pow(meter.size_of(decay.jump), 2);
       },
       [&](const TimedOperator& op, double share) { motion += 2 * share * meter.size_of(op); }});
  return {meter.drive(), motion};
}

bool moves_an_edge(const TimeFunction& function, std::size_t unknown, double duration) {
  return std::ranges::any_of(function->edges(duration), [&](const Edge& edge) {
    return !edge.velocity.empty() && edge.velocity[unknown] != 0;
  });
}

bool follows(const TimeFunction& function, std::size_t unknown, double duration) {
  if (!function || !function->varies()) return false;
  return moves_an_edge(function, unknown, duration) ||
         std::ranges::any_of(
             telling_times({&function, 1}, duration, kPaceSamples),
             [&](double time) { return function(time).derivatives[unknown] != 0.0; });
}

bool has_effect(const Model& model, std::size_t unknown) {
  const auto in_matrix = [&](const SparseJet& a) {
    return largest_entry(a.derivatives[unknown]) > 0;
  };
  const auto in_function = [&](const TimeFunction& f) {
    return follows(f, unknown, model.duration);
  };
  const auto in_operator = [&](const TimedOperator& op) {
    return std::ranges::any_of(op.terms, [&](const auto& term) {
      return term.matrix.derivatives[unknown].largest_entry() > 0 || in_function(term.factor);
    });
  };
  const auto in_decay = [&](const Decay& decay) {
    return in_operator(decay.jump) || in_function(decay.timed_rate) ||
           decay.rate.derivatives[unknown] != 0.0;
  };
  const auto in_bath = [&](const Bath& bath) {
    return in_operator(bath.coupling) || bath.rate(0).derivatives[unknown] != 0.0;
  };
  const auto in_spectrum = [&](const NoiseSpectrum& spectrum) {
    return in_operator(spectrum.coupling) || spectrum.density->varies();
  };
  const auto in_channel = [&](const Channel& channel) {
    return std::ranges::any_of(channel.operators, in_matrix);
  };
  const auto in_equation = [&](const MasterEquation& equation) {
    const auto& [hamiltonian, controls, decay, drives, baths, spectra] = equation;
    return std::ranges::any_of(drives, in_operator) || std::ranges::any_of(baths, in_bath) ||
           std::ranges::any_of(spectra, in_spectrum) || in_operator(hamiltonian) ||
           std::ranges::any_of(controls, in_operator) || std::ranges::any_of(decay, in_decay);
  };
  const auto in_gate = [&](const auto& gate) { return in_channel(*gate); };
  return (model.probe.drho[unknown].array() != 0.0).any() ||
         (model.sequence && std::ranges::any_of(model.sequence->gates(), in_gate)) ||
         std::ranges::any_of(model.processes(), [&](const Process& process) {
           return by_kind(process, in_channel, in_equation);
         });
}

}  // namespace qestim::detail
