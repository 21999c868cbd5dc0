#include "core/dynamics/propagator.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/dynamics/kraus.hpp"
#include "core/dynamics/lindblad.hpp"
#include "core/dynamics/series.hpp"
#include "core/dynamics/series_table.hpp"
#include "core/dynamics/targets.hpp"
#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

PropagationCost kraus_cost(const Model& model, const Shot& shot) {
  const auto d = static_cast<double>(model.dimension);
  const auto orders = static_cast<double>(1 + model.unknowns.size());
  if (model.kraus.empty()) {
    const auto entries = static_cast<double>(shot.probe->rho.size()) * orders;
    return {"the probe itself, with no dynamics", 2 * entries * sizeof(Complex), entries, 0};
  }
  double entries = 0;
  for (const SparseJet& op : model.kraus) entries += d + static_cast<double>(op.value.nonZeros());
  return {"Kraus operators on a density matrix", (3 * orders + 3) * d * d * sizeof(Complex),
          12 * orders * entries * d, 0};
}

/// The mean modulus of each term's coefficient, from a few samples.
std::vector<double> mean_coefficients(const Model& model, const Generator& generator) {
  const int samples = generator.depends_on_time() ? 31 : 1;
  std::vector<double> values(generator.terms().size());
  std::vector<double> means(values.size());
  for (int i = 0; i < samples; ++i) {
    // Irregular times, which no periodic term follows and no singular point is likely to meet.
    generator.coefficients(model.duration * std::fmod((i + 1) * std::numbers::phi, 1.0), values);
    for (std::size_t k = 0; k < values.size(); ++k) means[k] += std::abs(values[k]) / samples;
  }
  return means;
}

PropagationCost lindblad_cost(const Model& model, const SolverOptions& options, const Shot& shot,
                              bool with_gradient) {
  const Generator generator(model, keeps_purity(model) && shot.probe->is_ket());
  const Coordinates& coordinates = generator.coordinates();
  const auto orders = static_cast<double>(1 + coordinates.unknowns);
  const auto size = static_cast<double>(coordinates.size());
  const Index cells = generator.depends_on_time() ? model.steps : model.segments;
  Workload work{size, orders, size * orders, static_cast<double>(cells), 0};
  const std::vector<double> means = mean_coefficients(model, generator);
  double entries = 0;
  for (std::size_t k = 0; k < means.size(); ++k) {
    const Generator::Term& term = generator.terms()[k];
    work.phase += model.duration * means[k] * norm_bound(term.jet[0], coordinates) *
                  peak_amplitude(shot.pulse, term.control, model.segments);
    for (const Superoperator& map : term.jet) entries += entry_estimate(map, coordinates);
    work.product_cost += (orders - 1) * entry_estimate(term.jet[0], coordinates);
  }
  work.product_cost += entries;
  const bool adaptive =
      options.method == SolverOptions::Method::kOde && generator.depends_on_time();
  // A guess, as only the solver knows its steps.
  if (adaptive) work.pieces = 4 * std::max({work.pieces, 256.0, 10 * work.phase});

  // The matrices, the kernel's two programs and the lists that they are built from.
  constexpr double kBytesPerEntry = 64;
  const double stored_states =
      with_gradient ? 10 + kMaxSeriesTerms + 2 * std::sqrt(work.series_steps()) : 10;
  PropagationCost cost;
  cost.phase = work.phase;
  cost.bytes = kBytesPerEntry * entries + (with_gradient ? kHistoryBytes : 0) +
               sizeof(double) * work.pieces * static_cast<double>(1 + means.size()) +
               sizeof(double) * size * orders *
                   (work.prefers_squaring() ? size * (with_gradient ? 60 : 3) : stored_states);
  cost.multiply_adds = std::min(work.series_cost(), work.squaring_cost()) *
                       ((with_gradient ? 4 : 1) + (adaptive ? 2 : 0));
  cost.method = std::string(adaptive ? "adaptive Magnus steps, " : "") +
                (work.prefers_squaring() ? "dense exponentials" : "sparse Taylor series") +
                (coordinates.ket ? " on a ket" : " on a density matrix");
  return cost;
}

}  // namespace

StateJet Propagator::advance(const Shot& /*shot*/, double /*from*/, double /*to*/) {
  throw InputError("this model has no dynamics, so its state does not depend on time");
}

PropagationCost propagation_cost(const Model& model, const SolverOptions& options, const Shot& shot,
                                 bool with_gradient) {
  if (model.kind != Model::Kind::kLindblad) return kraus_cost(model, shot);
  return lindblad_cost(model, options, shot, with_gradient);
}

std::unique_ptr<Propagator> make_propagator(const Model& model, const SolverOptions& options) {
  if (model.kind != Model::Kind::kLindblad) return make_kraus_propagator(model);
  return std::make_unique<LindbladPropagator>(model, options);
}

std::string instruction_set() {
  // Highway numbers its targets from the best up, and calls AVX-512 by another name.
  const std::int64_t usable = hwy::SupportedTargets() & HWY_TARGETS;
  const std::string name = hwy::TargetName(usable & -usable);
  return name.starts_with("AVX3") ? "AVX-512" : name;
}

}  // namespace qestim::detail
