#include "drivers/tasks/attainable.hpp"

#include <fmt/format.h>

#include "core/information/deviations.hpp"
#include "core/information/information.hpp"
#include "core/numerics/error.hpp"
#include "core/operators/sic.hpp"
#include "drivers/formats/text.hpp"

namespace qestim::detail {

double Attained::sensitivity(Index unknown) const {
  if (!sensitivities.empty()) return sensitivities[unknown];
  const double deviation = deviations[unknown];
  return std::isinf(deviation) ? deviation : deviation * std::sqrt(cycle);
}

void Attained::pack(std::span<double> numbers) const {
  auto next = std::ranges::copy(deviations, numbers.begin()).out;
  for (Index a = 0; a < std::ssize(deviations); ++a) *next++ = sensitivity(a);
}

Attained Attained::unpack(std::span<const double> numbers, double cycle, bool is_measured) {
  const auto middle = numbers.begin() + std::ssize(numbers) / 2;
  return {{numbers.begin(), middle}, cycle, is_measured, false, {middle, numbers.end()}};
}

Detector given_detector(const Setup& setup, const DesignState& state) {
  const Detector& chosen = state.design.povm;
  if (!state.povm_varied && !setup.measurement_given && setup.readout.is_ideal()) return {};
  // Nobody has asked for the search that a large SIC-POVM takes.
  const auto levels = double(setup.model.final_dimension());
  if (chosen.empty() && setup.measurement_cost.outcomes == levels * levels &&
      levels > double(largest_sic_dimension())) {
    return {};
  }
  try {
    return current_detector(setup, chosen);
  } catch (const InputError&) {
    return {};  // It may serve only as the start of a later search.
  }
}

Attained attained_with(const Detector& povm, const StateJet& state, double cycle) {
  ClassicalInformation information(Division::kPlain);
  const RealMatrix& fisher = information.compute(state, povm);
  Attained attained{deviations_of_fisher(fisher), cycle, true};
  const RealMatrix doubt = information.doubt(state, povm);
  for (Index a = 0; a < doubt.cols(); ++a)
    attained.is_doubtful |= matters(doubt.col(a).sum(), fisher(a, a), state.noise);
  return attained;
}

std::vector<double> sensitivities_of(const Attained& attained, std::span<const Index> nuisances) {
  std::vector<double> sensitivities;
  for (const Index a : wanted_unknowns(std::ssize(attained.deviations), nuisances))
    sensitivities.push_back(attained.sensitivity(a));
  return sensitivities;
}

void summarise_attained(const Setup& setup, const std::vector<std::string>& unknowns,
                        const Attained* before, const Attained& after, bool per_time,
                        TaskOutput& output) {
  for (const Index a : wanted_unknowns(std::ssize(unknowns), setup.nuisances)) {
    const auto figure = [&](const Attained& attained) {
      return per_time ? attained.sensitivity(a) : attained.deviations[a];
    };
    const std::string own = setup.unit_of(unknowns[a]);
    const std::string cycle =
        with_unit(fmt::format(", in {}cycles of {:.5g}",
                              after.sensitivities.empty() ? "" : "nominal ", after.cycle),
                  setup.unit_of("time"));
    output.summarise(fmt::format(
        "{} of {} {}: {}{}{}{}", per_time ? "sensitivity" : "precision", unknowns[a],
        after.is_measured ? "with this measurement" : "by the quantum Cramer-Rao bound",
        before != nullptr ? fmt::format("{:.5g} -> ", figure(*before)) : "",
        with_unit(fmt::format("{:.5g}", figure(after)),
                  per_time ? sensitivity_unit(own, setup.unit_of("time"), false) : own),
        per_time ? cycle : " in one run",
        after.is_doubtful ? " (an outcome's share is 0/0 here, so it may be better close by)"
                          : ""));
  }
}

void report_photon_tail(const Detector& povm, Json& entry) {
  if (povm.readout().counts_photons()) entry["photon_tail"] = povm.readout().count_table().tail();
}

Json json_list(const std::vector<double>& numbers) {
  Json list = Json::array();
  for (const double number : numbers) list.push_back(to_json(number));
  return list;
}

}  // namespace qestim::detail
