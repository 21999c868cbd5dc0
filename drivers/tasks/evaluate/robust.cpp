#include "drivers/tasks/evaluate/robust.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/design/moved_design.hpp"
#include "core/information/deviations.hpp"
#include "drivers/tasks/evaluate/files.hpp"
#include "drivers/tasks/member_report.hpp"

namespace qestim::detail {

RobustEvaluation::RobustEvaluation(const EvaluateRequest& request, const Model& model,
                                   const SolverOptions& solver, const Design& design,
                                   const Detector& povm, const Detector& given_povm)
    : request_(request),
      model_(model),
      solver_(solver),
      design_(design),
      povm_(povm),
      given_povm_(given_povm),
      quantities_(request.quantities),
      propagator_(make_propagator(model, solver)) {
  if (request.target && std::ranges::count(quantities_, request.target->quantity) == 0) {
    quantities_.push_back(request.target->quantity);
  }
  std::erase_if(quantities_, [](Quantity one) { return form_of(one) == QuantityForm::kFile; });
  for (const Quantity quantity : quantities_) {
    for (std::string& name : trace_names(quantity, request)) names_.push_back(std::move(name));
  }
}

bool RobustEvaluation::covers(Quantity quantity) {
  const QuantityForm form = form_of(quantity);
  return form == QuantityForm::kBound || form == QuantityForm::kSensitivities ||
         form == QuantityForm::kSqueezing;
}

Index RobustEvaluation::column_of(Quantity quantity) const {
  return std::ranges::find(names_, trace_names(quantity, request_).front()) - names_.begin();
}

std::vector<std::string> RobustEvaluation::fill_row(const StateJet& state,
                                                    std::span<const double> values, double time,
                                                    std::span<double> row) const {
  const Detector povm = detector_at(model_, povm_, values);
  // A channel takes no time, and its cycle is the overhead.
  const double share_left = time < model_.duration ? 1 - time / model_.duration : 0;
  const double cycle = model_.cycle(values) - model_.duration_at(values) * share_left;
  StateFigures figures(request_, state, povm);
  auto next = row.begin();
  for (const Quantity quantity : quantities_) {
    const Figure figure = in_cycles(figures.of(quantity), quantity, request_, cycle);
    next = std::ranges::copy(trace_values(quantity, figure.value), next).out;
  }
  if (const std::optional<Quantity> fisher = request_.fisher_of_precision()) {
    const std::span<double> rest(next, row.end());
    Attained{deviations_of_fisher(figures.of(*fisher).value.real()), cycle}.pack(rest);
    if (!given_povm_.empty()) {
      const Detector given = detector_at(model_, given_povm_, values);
      attained_with(given, state, cycle).pack(rest.subspan(2 * unknowns()));
    }
  }
  row.back() = figures.warnings().empty() ? 0 : 1;
  return figures.warnings();
}

MemberSum<RobustFigures> RobustEvaluation::sum_at(double time, const StatesAt& states_at,
                                                  const Team& team) const {
  const auto figures_of = [&](const StateJet& state, std::span<const double> values,
                              std::span<double> row) {
    try {
      (void)fill_row(state, values, time, row);
    } catch (const InputError& error) {
      throw RunError(fmt::format("a robust member has no value: {}", error.what()));
    }
  };
  std::vector<bool> counts(width(), false);
  for (const Quantity quantity : quantities_) {
    const auto columns = std::ssize(trace_names(quantity, request_));
    std::fill_n(counts.begin() + column_of(quantity), columns, covers(quantity));
  }
  return robust_figures(model_, solver_.tolerance, design_.values, states_at, counts, figures_of,
                        team);
}

void RobustEvaluation::finish(const Team& team) {
  const Team& own = share_members(model_, team, *propagator_);
  final_ = sum_at(model_.duration, final_states_of(model_, *propagator_, design_), own);
  propagator_->share_members(lone_team());
}

Figure RobustEvaluation::of(Quantity quantity, double time) {
  if (time != model_.duration && time != on_the_way_.first) {
    if (!history_) history_.emplace(model_, solver_, design_);
    const auto states_at = [&](std::span<const std::vector<double>> lists) {
      std::vector<StateJet> states;
      for (const std::vector<double>& own : lists) states.push_back(history_->at(time, own));
      return states;
    };
    on_the_way_ = {time, sum_at(time, states_at, lone_team()).value.whole};
  }
  const RealVector& whole = time == model_.duration ? final_.value.whole : on_the_way_.second;
  const Vector list =
      whole.segment(column_of(quantity), std::ssize(trace_names(quantity, request_)));
  return {list.asDiagonal(), {}};
}

Attained RobustEvaluation::attained(bool is_given) const {
  const auto both = std::span(final_.value.whole.data(), width()).subspan(names_.size());
  return Attained::unpack(both.subspan(is_given ? 2 * unknowns() : 0, 2 * unknowns()),
                          model_.cycle(),
                          is_given || request_.fisher_of_precision() != Quantity::kQfim);
}

void RobustEvaluation::report(Json& entry, TaskOutput& output) {
  const RealMatrix& rows = final_.value.rows;
  const auto ranked = std::ranges::find_if(quantities_, covers);
  report_robust(*model_.robust,
                {final_.members, rows.leftCols(std::ssize(names_)), names_,
                 ranked == quantities_.end() ? std::nullopt : std::optional(column_of(*ranked)),
                 false, final_.error},
                solver_.tolerance, entry, output);
  Index member = 0;
  if (rows.col(width() - 1).maxCoeff(&member) == 0) return;
  const auto values = values_of_members(model_, final_.members, {member, 1}, design_.values);
  const StateJet state = final_states_of(model_, *propagator_, design_)(values).front();
  std::vector<double> row(width());
  for (const std::string& warning : fill_row(state, values[0], model_.duration, row)) {
    output.warn(fmt::format("at {}: {}", final_.members.describe(member), warning));
  }
}

}  // namespace qestim::detail
