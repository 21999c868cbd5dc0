#include "drivers/tasks/member_report.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/dynamics/ensemble_stage.hpp"
#include "drivers/formats/text.hpp"

namespace qestim::detail {
namespace {

bool has_given_normal(const Members& members) {
  return std::ranges::any_of(
      members.axes, [](const MemberAxis& axis) { return axis.is_normal && !axis.is_open; });
}

void write_members(const Robustness& robust, const RobustTable& table, TaskOutput& output) {
  const Members& members = table.members;
  std::vector<std::string> header = members.names();
  if (!robust.is_worst) header.emplace_back("weight");
  RealMatrix rows(members.size(), std::ssize(header) + table.figures.cols());
  for (Index k = 0; k < members.size(); ++k) {
    std::vector<double> own = members.shown(k);
    if (!robust.is_worst) own.push_back(members.weight(k)[0]);
    std::ranges::copy(own, rows.row(k).begin());
  }
  rows.rightCols(table.figures.cols()) = table.figures;
  header.insert(header.end(), table.names.begin(), table.names.end());
  output.write_csv("robust.csv", rows, header);
}

}  // namespace

void report_ensemble(const MemberSum<MeanState>& mean, double tolerance, Json& entry,
                     TaskOutput& output) {
  // Points that the user has counted are meant to be few.
  constexpr double kErrorOfGivenPoints = 1e-4;
  const Members& members = mean.members;
  entry["ensemble"] = {{"members", members.size()}};
  if (std::ranges::none_of(members.axes, &MemberAxis::is_normal)) return;
  entry["ensemble"]["error"] = to_json(mean.error);
  const bool is_given = has_given_normal(members);
  if (mean.error <= std::max(member_tolerance(tolerance), is_given ? kErrorOfGivenPoints : 0))
    return;
  output.warn(fmt::format(
      "the mean over [ensemble] is not converged with {}: {}; {}",
      counted(members.size(), "member"),
      std::isfinite(mean.error)
          ? fmt::format("more points change the state by {:.2g} of its size", mean.error)
          : "more points would make the job invalid",
      is_given ? "raise 'points', or leave it out"
               : "its distribution is too wide, or its tails make the job invalid"));
}

void report_ensemble(const Model& model, const SolverOptions& solver, const Design& design,
                     Json& entry, TaskOutput& output) {
  if (!model.ensemble) return;
  MemberSum<MeanState> mean{*model.ensemble, {}};
  if (std::ranges::any_of(mean.members.axes, &MemberAxis::is_normal)) {
    const Pulse played = as_played(model, design.pulse, model.duration_at(design.values));
    mean = EnsembleStage(model, solver)
               .checked_mean({amplitudes(played), &design.probe, design.values});
  }
  report_ensemble(mean, solver.tolerance, entry, output);
}

void report_robust(const Robustness& robust, const RobustTable& table, double tolerance,
                   Json& entry, TaskOutput& output) {
  const Members& members = table.members;
  write_members(robust, table, output);
  Json& own = entry["robust"];
  own["over"] = robust.is_worst ? "worst" : "mean";
  own["members"] = members.size();
  if (members.is_open()) own["error"] = to_json(table.error);
  if (table.error > member_tolerance(tolerance)) {
    output.warn(
        fmt::format("the mean over task.robust is not converged with {}: more points change it by "
                    "{:.2g} of its "
                    "size; a member without information makes the mean of a bound infinite",
                    counted(members.size(), "member"), table.error));
  }
  if (!table.ranked) {
    return output.summarise(
        "matrices are those of the nominal values; robust.csv has each member's");
  }
  Index worst = 0;
  ((table.least_is_worst ? -1 : 1) * table.figures.col(*table.ranked)).maxCoeff(&worst);
  const std::vector<double> values = members.shown(worst);
  for (std::size_t k = 0; k < values.size(); ++k) own["worst"][members.axes[k].name] = values[k];
  output.summarise(fmt::format("these are the {} of {}; the worst {} is at {}",
                               robust.is_worst ? "worst figures" : "means",
                               counted(members.size(), "robust member"), table.names[*table.ranked],
                               members.describe(worst)));
}

}  // namespace qestim::detail
