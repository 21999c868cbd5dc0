#include "drivers/tasks/bayes/mzi.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numbers>

#include "core/numerics/error.hpp"
#include "core/numerics/products.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/job/readers.hpp"
#include "drivers/tasks/bayes/common.hpp"

namespace qestim::detail {
namespace {

constexpr Index kMostPhotonsOnline = 1000;
/// The work doubles with each.
constexpr Index kMostPhotonsOffline = 30;

/// The part of a state of two modes, the second of `b_levels` levels, that has all the photons.
Matrix sector_of_photons(const Table& task, const Matrix& state, Index b_levels, Index photons) {
  Matrix picker = Matrix::Zero(photons + 1, state.rows());
  for (Index k = 0; k <= photons; ++k) {
    const Index level = k * b_levels + photons - k;
    if (photons - k < b_levels && level < state.rows()) picker(k, level) = 1;
  }
  const bool is_ket = state.cols() == 1;
  const Matrix rows = times(picker, state);
  const Matrix sector = is_ket ? rows : times_adjoint(rows, picker);
  const double share = is_ket ? sector.squaredNorm() : sector.trace().real();
  if (!(share > 1 - kUnitTolerance)) {
    task.refuse(fmt::format("needs a probe of exactly {}, but that has the probability {:.3g}",
                            counted(photons, "photon"), share));
  }
  return sector / (is_ket ? std::sqrt(share) : share);
}

Matrix probe_of_system(const Table& task, const Setup& setup, Index photons) {
  const Matrix& state = setup.design.probe.rho;
  if (setup.space.size() == 1 && state.rows() == photons + 1) return state;
  if (setup.space.size() != 2) {
    task.refuse(fmt::format("needs the two modes as sites, or one site of {} levels", photons + 1));
  }
  return sector_of_photons(task, state, setup.space[1].levels, photons);
}

/// Checked as the probe of a system of its size would be.
Matrix probe_of_task(const Table& task, const Entry& entry, Index photons) {
  const Index levels = photons + 1;
  Setup modes;
  modes.model.dimension = constant_array(entry, levels).rows;
  modes.model.unknowns = entry.scope().evaluator().definitions().unknowns;
  if (modes.model.dimension != levels && modes.model.dimension != levels * levels) {
    entry.refuse(fmt::format("has {} levels, but {} need {}, or {} for both modes",
                             modes.model.dimension, counted(photons, "photon"), levels,
                             levels * levels));
  }
  const Matrix state = read_probe(entry, modes).rho;
  return state.rows() == levels ? state : sector_of_photons(task, state, levels, photons);
}

MziProbe read_mzi_probe(Table& task, const Setup& setup, Index photons) {
  const std::optional<Entry> entry = task.find("probe");
  if (!entry && setup.has_system) return probe_from_inputs(probe_of_system(task, setup, photons));
  if (!entry || (entry->is_text() && entry->text() == "berry-wiseman")) {
    return berry_wiseman_probe(photons);
  }
  return probe_from_inputs(probe_of_task(task, *entry, photons));
}

/// A job need not name the phase; `simulate` may then call it what it likes.
std::string name_of_phase(Table& task, const Setup& setup, bool is_online) {
  if (setup.model.unknowns.size() > 1) task.refuse("takes one unknown, the phase");
  if (!setup.model.unknowns.empty()) return setup.model.unknowns[0];
  const auto values = is_online ? task.find("simulate") : std::nullopt;
  return values && values->is_table() && values->table().keys().size() == 1
             ? values->table().keys()[0]
             : "x";
}

PhaseRule phase_rule_of(const Prior& prior) {
  const GridAxis& axis = prior.grid().axes()[0];
  const RealVector masses = prior.density(0, axis.size()).cwiseProduct(axis.weights);
  return {axis.points, masses / masses.sum()};
}

void settle_mzi_prior(const Setup& setup, MziRequest& request) {
  const Index photons = request.probe.photons();
  if (!setup.prior) {
    request.prior = flat_circle(fine_circle_size(photons));
    request.quadrature = 2 * std::numbers::pi * request.prior.weights;
    return;
  }
  const GridAxis& axis = setup.prior->grid().axes()[0];
  request.grid_prior = setup.prior.get();
  request.prior = phase_rule_of(*setup.prior);
  request.quadrature = axis.weights;
  if (axis.step() * double(photons + 1) <= 1) return;
  request.warnings.push_back(fmt::format(
      "the grid is too coarse for the fringes of {}; take at least {:.0f} points",
      counted(photons, "photon"), std::ceil((axis.to() - axis.from()) * double(photons + 1)) + 1));
}

/// Relative, but that of the estimate to the posterior's width.
std::vector<double> mzi_deviations(const MziFigures& own, const MziFigures& other) {
  // A figure that is smaller may be all rounding.
  constexpr double kLeastScale = 1e-9;
  const auto relative = [&](double value, double check) {
    if (value == check || std::isinf(value)) return 0.0;
    return std::abs(value - check) / std::max(std::abs(value), kLeastScale);
  };
  const double variance = holevo_variance(own.sharpness);
  std::vector<double> found{relative(own.sharpness, other.sharpness),
                            relative(variance, holevo_variance(other.sharpness)),
                            relative(own.information, other.information)};
  if (own.estimate && other.estimate) {
    const double turn = std::remainder(*own.estimate - *other.estimate, 2 * std::numbers::pi);
    found.push_back(std::abs(turn) / std::sqrt(variance));
  }
  return found;
}

void report_mzi_grid_errors(const MziRequest& request, const MziFigures& own,
                            const std::function<MziFigures(const PhaseRule&)>& figures_under,
                            Json& entry, TaskOutput& output) {
  constexpr double kTolerance = 0.01;
  const Prior& prior = *request.grid_prior;
  std::vector<FigureError> figures{
      {"sharpness", kTolerance}, {"variance", kTolerance}, {"information", kTolerance}};
  if (own.estimate) figures.push_back({"estimate", kTolerance});
  const auto deviations = [&](const GridCheck& check, const std::vector<bool>& /*wanted*/,
                              const Team& /*team*/) {
    const PhaseRule rule = phase_rule_of(prior.on(check_grid(prior.grid(), check)));
    if (!rule.weights.allFinite()) throw InputError("the prior is zero on all of them");
    return mzi_deviations(own, figures_under(rule));
  };
  const GridErrors errors = estimate_grid_errors(std::move(figures), deviations, Team());
  report_grid_errors(errors, entry, output);
  if (!errors.matter()) return;
  const double turn = prior.grid().axes()[0].step() * double(request.probe.photons() + 1);
  output.warn(errors.warning(prior.grid(), RealVector::Constant(1, 2 * turn)));
}

}  // namespace

Json report_mzi(const MziRequest& request, const MziFigures& figures,
                const std::function<MziFigures(const PhaseRule&)>& figures_under,
                TaskOutput& output) {
  const double sharpness = figures.sharpness;
  const double information = figures.information;
  const auto photons = double(request.probe.photons());
  const double variance = holevo_variance(sharpness);
  output.summarise(fmt::format("sharpness {:.7g}, Holevo variance {:.5g}, information {:.5g} bits",
                               sharpness, variance, information));
  output.summarise(fmt::format(
      "the mean variance from a flat prior: about {:.5g} at shot noise, {:.5g} at the very best",
      1 / photons, std::pow(std::tan(std::numbers::pi / (photons + 2)), 2)));
  Json entry = {{"objective", request.target == MziTarget::kSharpness ? sharpness : information},
                {"sharpness", sharpness},
                {"variance", to_json(variance)},
                {"information", information}};
  if (request.grid_prior != nullptr) {
    report_mzi_grid_errors(request, figures, figures_under, entry, output);
  }
  return entry;
}

std::unique_ptr<Task> read_mzi_task(Table& table, const Setup& setup) {
  table.allow_only({"kind", "seed", "photons", "mode", "target", "probe", "simulate", "phases",
                    "first_phase", "method", "episodes", "population", "spread", "c0", "c1", "c2",
                    "strategy", "c", "cr"});
  const bool is_online = table.at("mode").choice({"online", "offline"}) == 0;
  const Index photons =
      table.at("photons").integer(1, is_online ? kMostPhotonsOnline : kMostPhotonsOffline);
  MziRequest request;
  if (const auto entry = table.find("target")) {
    request.target = MziTarget(entry->choice({"sharpness", "mi"}));
  }
  request.probe = read_mzi_probe(table, setup, photons);
  request.unknown = name_of_phase(table, setup, is_online);
  if (setup.prior && !setup.prior->sampling().has_points)
    table.refuse("of kind 'mzi' needs 'points' in prior.grid, and takes no particles");
  settle_mzi_prior(setup, request);
  if (!setup.readout.is_ideal() || setup.design.povm.is_observable()) {
    table.refuse(
        "of kind 'mzi' has ideal detectors, so it cannot go with measurement.readout, photons or "
        "observable");
  }
  if (!setup.model.is_probe_only() || setup.measurement_given) {
    request.warnings.emplace_back(
        "the interferometer is ideal: the job's dynamics and measurement have no effect on it");
  }
  auto task = (is_online ? read_online_mzi : read_offline_mzi)(table, std::move(request));
  table.refuse_unused(is_online ? "with mode 'online'" : "with mode 'offline' and this method");
  return task;
}

}  // namespace qestim::detail
