#include "core/noise/filter_function.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/model/scales.hpp"
#include "core/noise/seen_operator.hpp"
#include "core/numerics/legendre.hpp"

namespace qestim::detail {
namespace {

constexpr Index kMostFilterLevels = 32;
/// Of gates and waits, segments, calm stretches and radians.
constexpr double kMostFilterCells = 2e4;

/// Up to a few times the rate of the gates, of the drives and of the signal.
RealVector plotted_frequencies(const Model& model, std::span<const double> pulse, double waits) {
  const TurningRates rates = turning_rates(model);
  double highest =
      std::max(rates.wave, std::numbers::pi * std::max(4.0, waits / 2) / model.duration);
  for (Index k = 0; k < std::ssize(rates.controls); ++k) {
    highest = std::max(highest, 2 * rates.controls[k] * peak_amplitude(pulse, k, model.segments));
  }
  highest = 4 * std::max(highest, std::min(2 * rates.drift, 1e3 / model.duration));
  const double count = std::clamp(std::ceil(highest * model.duration / 2), 400.0, 2000.0);
  return RealVector::LinSpaced(Index(count), highest / count, highest);
}

RealVector signal_power(const Model& model, std::size_t unknown, const RealVector& frequencies) {
  constexpr Index kNodes = 6;
  std::vector<TimedOperator::Term> terms;
  std::vector<TimeFunction> functions;
  const auto take_drift = [&](const TimedOperator& op, Index control) {
    if (control == kNoControl) terms = op.terms;
  };
  model.for_each_term({take_drift, [](const Decay&) {}, [](const TimedOperator&, double) {}});
  std::vector<double> edges{model.duration};
  for (const TimedOperator::Term& term : terms) {
    if (!term.factor) continue;
    functions.push_back(term.factor);
    for (const Edge& edge : term.factor->edges(model.duration)) edges.push_back(edge.after);
  }
  std::ranges::sort(edges);
  const auto size_of = [&](const Operator& op) {
    return 2 * op.whole()->norm() / std::sqrt(double(model.dimension));
  };
  std::vector<SignalCell> cells;
  std::vector<double> times;
  CalmWalk walk(functions, model.duration, {});
  for (double from = 0; from < model.duration;) {
    const double end = walk.next(from, *std::ranges::upper_bound(edges, from)).end;
    const bool is_sliver = end - from < 1e-12 * model.duration;
    if (!is_sliver) cells.push_back({end - from, kNodes});
    for (const double share : gauss_legendre(kNodes).nodes) {
      if (!is_sliver) times.push_back(std::lerp(from, end, share));
    }
    from = end;
  }
  RealVector power = RealVector::Zero(frequencies.size());
  for (const auto& [factor, matrix] : terms) {
    const double size = size_of(matrix.value);
    const double slope = size_of(matrix.derivatives[unknown]);
    RealMatrix values(2, std::ssize(times));
    ScalarJet jet{1, std::vector<Complex>(unknown + 1)};
    for (Index k = 0; k < values.cols(); ++k) {
      if (factor) factor->evaluate(times[k], jet);
      const Complex value = jet.value * slope + jet.derivatives[unknown] * size;
      values.col(k) << value.real(), value.imag();
    }
    if (!values.isZero(0))
      power += fourier_power(cells, frequencies, to_polynomials(cells, values));
  }
  return power;
}

}  // namespace

std::optional<FilterFunctions> filter_functions(const Model& nominal, const SolverOptions& solver,
                                                const Shot& shot) {
  std::optional<MovedModel> moved;
  if (nominal.movable && nominal.movable->equation) moved.emplace(nominal).move_to(shot.values);
  const Model& model = moved ? moved->model() : nominal;
  if (!model.has_noise() || !model.evolves() || model.dimension > kMostFilterLevels) return {};
  const double stretches = calm_stretch_count(model.time_functions(), model.duration);
  TogglingFrame frame(model, moved ? &*moved : nullptr, solver, true);
  if (stretches + frame.expected_cells(shot.pulse) > kMostFilterCells) return {};
  const FramePath path = frame.follow(shot.pulse);

  FilterFunctions found;
  const RealVector& w = found.frequencies =
      plotted_frequencies(model, shot.pulse, double(path.waits.size()));
  found.filters.resize(w.size(), std::ssize(model.spectra()) + std::ssize(model.baths()));
  found.spectra = found.filters;
  const auto add = [&](Index column, const TimedOperator& coupling, double scale,
                       const auto& density) {
    const SeenOperator seen(path, coupling, {model.dimension, std::ssize(model.unknowns), false});
    found.filters.col(column) =
        4 / (scale * double(model.dimension)) *
        fourier_power(path.cells, w, seen.signal.topRows(seen.basis.cols()));
    found.spectra.col(column) = w.unaryExpr(density);
  };
  for (const NoiseSpectrum& spectrum : model.spectra()) {
    add(spectrum.place, spectrum.coupling, 1, [&](double own) {
      const bool is_inside = own >= spectrum.band.lower && own <= spectrum.band.upper;
      return is_inside ? spectrum.density(own).value.real() : 0;
    });
  }
  for (const Bath& bath : model.baths()) {
    const double variance = std::norm(bath.deviation(0).value);
    const double rate = bath.rate(0).value.real();
    add(bath.place, bath.coupling, variance > 0 ? variance : 1,
        [&](double own) { return 2 * variance * rate / (rate * rate + own * own); });
  }
  found.signals.resize(w.size(), std::ssize(model.unknowns));
  for (Index a = 0; a < found.signals.cols(); ++a) found.signals.col(a) = signal_power(model, a, w);
  return found;
}

}  // namespace qestim::detail
