#include "drivers/tasks/bayes/mzi.hpp"

#include <fmt/core.h>

#include <cmath>
#include <numbers>

#include "core/bayes/prior.hpp"
#include "core/numerics/products.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/job/readers.hpp"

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

void settle_mzi_prior(const Setup& setup, MziRequest& request) {
  const Index photons = request.probe.photons();
  if (!setup.prior) {
    request.prior = flat_circle(fine_circle_size(photons));
    request.quadrature = 2 * std::numbers::pi * request.prior.weights;
    return;
  }
  const GridAxis& axis = setup.prior->grid().axes()[0];
  const RealVector masses = setup.prior->density(0, axis.size()).cwiseProduct(axis.weights);
  request.prior = {axis.points, masses / masses.sum()};
  request.quadrature = axis.weights;
  if (axis.step() * double(photons + 1) <= 1) return;
  request.warnings.push_back(fmt::format(
      "the grid is too coarse for the fringes of {}; take at least {:.0f} points",
      counted(photons, "photon"), std::ceil((axis.to() - axis.from()) * double(photons + 1)) + 1));
}

}  // namespace

Json report_mzi(const MziRequest& request, double sharpness, double information,
                TaskOutput& output) {
  const auto photons = double(request.probe.photons());
  const double variance = holevo_variance(sharpness);
  output.summarise(fmt::format("sharpness {:.7g}, Holevo variance {:.5g}, information {:.5g} bits",
                               sharpness, variance, information));
  output.summarise(fmt::format(
      "the mean variance from a flat prior: about {:.5g} at shot noise, {:.5g} at the very best",
      1 / photons, std::pow(std::tan(std::numbers::pi / (photons + 2)), 2)));
  return {{"objective", request.target == MziTarget::kSharpness ? sharpness : information},
          {"sharpness", sharpness},
          {"variance", to_json(variance)},
          {"information", information}};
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
  settle_mzi_prior(setup, request);
  if (!setup.model.is_probe_only() || setup.measurement_given) {
    request.warnings.emplace_back(
        "the interferometer is ideal: the job's dynamics and measurement have no effect on it");
  }
  auto task = (is_online ? read_online_mzi : read_offline_mzi)(table, std::move(request));
  table.refuse_unused(is_online ? "with mode 'online'" : "with mode 'offline' and this method");
  return task;
}

}  // namespace qestim::detail
