#include "drivers/values/members.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>

#include "drivers/entries/task_outline.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/readers.hpp"
#include "drivers/values/member_axis.hpp"

namespace qestim::detail {
namespace {

using formula::Definitions;

/// An open axis must have its first two rules, which reach so many deviations.
constexpr double kLeastNormalReach = 4.15;

std::vector<Entry> entries_in(const Entry& table) {
  std::vector<Entry> entries;
  Table whole = table.table();
  for (const std::string& key : whole.keys()) entries.push_back(whole.at(key));
  if (entries.empty()) table.refuse("is empty");
  return entries;
}

Members read_members(const Entry& table, bool is_robust, std::span<const std::string> followed,
                     Definitions& definitions) {
  Members members;
  const std::vector<Entry> entries = entries_in(table);
  for (const Entry& entry : entries) {
    members.axes.push_back(read_member_axis(entry, is_robust, followed, definitions));
    const std::array<formula::MovableName, 1> own{{{entry.node().key}}};
    for (const Entry& other : entries) {
      if (&other == &entry || !uses_name(entry, other.node().key, own)) continue;
      entry.refuse(
          fmt::format("uses '{}', which has an entry too, but entries are independent; write "
                      "that dependence in [values]",
                      other.node().key));
    }
  }
  if (members.size() > Members::kMost) {
    table.refuse(
        fmt::format("has {} members, but at most {} are allowed", members.size(), Members::kMost));
  }
  return members;
}

/// So many members are tried when a job is read. Any other that has no meaning ends the run.
constexpr Index kMostTriedMembers = 256;

/// The job at the points of each axis, or at its least and largest, with the others nominal. So a
/// member without a meaning is refused as the job would be.
std::vector<Model> extreme_models(const Setup& setup, const Entry& table, const Members& members) {
  constexpr Index kMostLevelsAndPoints = 512;
  std::vector<Model> models;
  for (const MemberAxis& axis : members.axes) {
    std::vector<double> points{-kLeastNormalReach, kLeastNormalReach};
    if (!axis.is_open) points = {axis.shown.minCoeff(), axis.shown.maxCoeff()};
    if (!axis.is_normal && axis.size() * setup.model.dimension <= kMostLevelsAndPoints) {
      points.assign(axis.shown.begin(), axis.shown.end());
    }
    for (const double point : points) {
      const double value = axis.centre + axis.scale * point;
      try {
        models.push_back(model_with_value(setup, axis.name, value));
      } catch (const InputError& error) {
        table.table().at(axis.name).refuse(fmt::format(
            "has a member, at {:.6g}, that makes the job invalid: {}", value, error.what()));
      }
    }
  }
  return models;
}

/// For what only several entries together bring about, and for the times and the readout.
void require_valid_members(const Entry& table, const Members& members, const Model& model) {
  const Movable& movable = *model.movable;
  std::optional<MovedModel> moved;
  if (movable.equation) moved.emplace(model);
  std::vector<double> values = movable.nominal;
  for (const Index member : members.outermost(kMostTriedMembers)) {
    members.place(member, values);
    try {
      for (const auto& arrays : movable.arrays()) (void)arrays->at(values);
      if (moved && !moved->replaces_terms(values)) moved->move_to(values);
    } catch (const InvalidValues& error) {
      table.refuse(fmt::format("has a member, at {}, that makes the job invalid: {}",
                               members.describe(member), error.what()));
    }
  }
}

/// A cycle counts the nominal duration.
void warn_of_mean_duration(Setup& setup) {
  const Model& model = setup.model;
  const Members& members = *model.ensemble;
  const std::span<const JobNode> tasks = task_nodes(setup.scope->document().root);
  if (!model.movable->duration || !(model.overhead > 0 || std::ranges::any_of(tasks, needs_cycle)))
    return;
  std::vector<double> values = model.movable->nominal;
  double mean = 0;
  for (Index member = 0; member < members.size(); ++member) {
    members.place(member, values);
    mean += members.weight(member)[0] * model.duration_at(values);
  }
  if (std::abs(mean - model.duration) <= 1e-6 * mean) return;
  setup.warnings.push_back(fmt::format(
      "the members of [ensemble] last {:.6g} in the mean, but the cycle counts the nominal "
      "time.duration of {:.6g}; make these equal in [values]",
      mean, model.duration));
}

bool seeks_shortest_time(const JobNode& task) {
  const JobNode* const kind = task.find("kind");
  return kind != nullptr && kind->text == "mintime";
}

/// Refuses a value that stands where members cannot differ. Returns whether they differ in it.
bool check_uses(const Setup& setup, const Entry& table, const Entry& entry, bool is_robust) {
  const std::string& name = entry.node().key;
  const Definitions& plain = setup.scope->evaluator().definitions();
  const bool is_unknown = std::ranges::count(setup.model.unknowns, name) > 0;
  const std::span<const JobNode> tasks = tasks_until(table.scope().document().root, table.node());
  const auto is_in = [&](std::string_view key) { return key_uses(setup, plain, key, name); };
  const auto refuse_in = [&](std::string_view key, std::string_view cause) {
    if (is_in(key)) entry.refuse(fmt::format("stands in {}, but {}", key, cause));
  };
  if (std::ranges::any_of(tasks, varies_probe)) {
    refuse_in("system.probe", "a task varies the probe, which is then the same for all members");
  }
  // In these an unknown stands fixed.
  if (!is_unknown) {
    refuse_in("control.amplitudes",
              "all members are sent the same pulse; put it into control.operators");
    if (!setup.model.response.is_ideal()) {
      refuse_in("time.duration", "with control.response all members must have one duration");
    }
    if (std::ranges::any_of(tasks, seeks_shortest_time)) {
      refuse_in("time.duration", "'mintime' chooses one duration for all members");
    }
  }
  constexpr std::string_view kOneState = "the members are averaged before their state is measured";
  for (const auto* key : {"measurement.povm", "measurement.observable", "time.overhead"}) {
    if (!is_robust && !is_unknown) refuse_in(key, kOneState);
  }
  bool is_used = !is_unknown && (is_in("time.duration") || is_in("time.overhead"));
  for (const auto* key : {"measurement.readout", "measurement.photons"}) {
    if (!is_robust) refuse_in(key, kOneState);
    is_used = is_used || is_in(key);
  }
  const std::optional<Entry> ensemble = setup.scope->job_with(plain).find("ensemble");
  const std::array keys{"system.hamiltonian", "system.decay",  "system.kraus",     "system.probe",
                        "system.noise",       "time.sequence", "control.operators"};
  return is_used || std::ranges::any_of(keys, is_in) ||
         (is_robust && ensemble && uses_name(*ensemble, name));
}

void check_members(const Setup& setup, const Entry& table, bool is_robust,
                   std::vector<std::string>& warnings) {
  for (const Entry& entry : entries_in(table)) {
    if (check_uses(setup, table, entry, is_robust)) continue;
    warnings.push_back(fmt::format(
        "{} has no effect: nothing that differs between members uses '{}'{}", entry.name(),
        entry.node().key, is_robust ? ", and the POVM stands at the nominal values" : ""));
  }
}

/// The same movable values, but these names mean what they would without members.
Definitions without_members(Definitions definitions, std::span<const std::string> names) {
  for (const std::string& name : names) {
    for (const bool is_robust : {false, true}) {
      const auto before = definitions.values.find(name_before_members(name, is_robust));
      if (before == definitions.values.end()) continue;
      definitions.values[name] = std::make_shared<formula::Syntax>(formula::Syntax{
          formula::Syntax::Kind::kName, before->second->position, 0, before->first, {}});
    }
  }
  return definitions;
}

Definitions with_true_unknowns(Definitions definitions, const Setup& setup) {
  const Definitions& truth = setup.true_scope->evaluator().definitions();
  for (const std::string& name : truth.unknowns) definitions.values[name] = truth.values.at(name);
  return definitions;
}

/// What the experimenter sets is the same for all members and all points of a prior, though a
/// formula may tie it to their nominal values.
Movable read_for_members(const Setup& setup, const Definitions& definitions,
                         std::span<const std::string> names, std::string_view role) {
  return read_movable(
      setup, definitions, role,
      {with_true_unknowns(definitions, setup), without_members(definitions, names)});
}

/// Null for a job without one. Its entries follow the unknowns too.
std::shared_ptr<const Members> read_ensemble_again(const Setup& setup,
                                                   std::vector<std::string> followed,
                                                   Definitions& definitions) {
  Table whole = setup.scope->job_with(setup.scope->evaluator().definitions());
  const std::optional<Entry> table = whole.find("ensemble");
  if (!table) return nullptr;
  followed.insert(followed.end(), definitions.unknowns.begin(), definitions.unknowns.end());
  Members members = read_members(*table, false, followed, definitions);
  members.has_terms_in_t = setup.model.ensemble && setup.model.ensemble->has_terms_in_t;
  return std::make_shared<Members>(std::move(members));
}

}  // namespace

std::optional<RobustWish> read_robust_wish(Table& task) {
  const std::optional<Entry> members = task.find("robust");
  const std::optional<Entry> over = task.find("over");
  if (over && !members) over->refuse("has no effect without 'robust'");
  if (!members) return std::nullopt;
  return RobustWish{*members, !over || over->choice({"worst", "mean"}) == 0};
}

void MovingJob::apply_to(Model& model) const {
  if (!movable) return;
  model.movable = movable;
  model.ensemble = ensemble;
  model.robust = robust;
}

MovingJob read_moving_job(const Setup& setup, Definitions varied,
                          const std::optional<RobustWish>& robust) {
  MovingJob job{.definitions = std::move(varied)};
  Definitions& definitions = job.definitions;
  std::vector<std::string> followed(definitions.movables.size());
  std::ranges::transform(definitions.movables, followed.begin(), &formula::MovableName::name);
  std::vector<std::string_view> roles(followed.empty() ? 0 : 1, "varied");
  std::vector<std::string> names;
  if (robust) {
    Members members = read_members(robust->members, true, followed, definitions);
    check_members(setup, robust->members, true, job.warnings);
    for (const MemberAxis& axis : members.axes) {
      followed.push_back(names.emplace_back(axis.name));
      if (!axis.is_open || !robust->is_worst) continue;
      robust->members.table().at(axis.name).refuse(
          "is a normal distribution, which has no worst member; give its 'points', a range, or "
          "over = \"mean\"");
    }
    members.has_terms_in_t = std::ranges::any_of(extreme_models(setup, robust->members, members),
                                                 &Model::depends_on_time);
    job.robust = std::make_shared<Robustness>(Robustness{std::move(members), robust->is_worst});
    roles.emplace_back("robust");
  }
  job.ensemble = read_ensemble_again(setup, std::move(followed), definitions);
  if (job.ensemble) {
    for (const MemberAxis& axis : job.ensemble->axes) names.push_back(axis.name);
    roles.emplace_back("in [ensemble]");
  }
  if (roles.empty()) return job;
  job.movable = std::make_shared<Movable>(
      read_for_members(setup, definitions, names, fmt::format("{}", fmt::join(roles, " or "))));
  if (robust) {
    Model model = setup.model;
    job.apply_to(model);
    require_valid_members(robust->members, job.robust->members, model);
  }
  return job;
}

MovedUnknowns move_unknowns(const Setup& setup, Definitions varied, const RealVector& point) {
  using formula::Syntax;
  MovedUnknowns moved{std::move(varied)};
  Definitions& definitions = moved.definitions;
  std::vector<std::string> followed(definitions.movables.size());
  std::ranges::transform(definitions.movables, followed.begin(), &formula::MovableName::name);
  const auto true_values = definitions.values;
  for (Index u = 0; u < point.size(); ++u) {
    const std::string& unknown = setup.model.unknowns[u];
    const std::string name = unknown + "#prior";
    const formula::Position& position = true_values.at(unknown)->position;
    definitions.values[name] =
        std::make_shared<Syntax>(Syntax{Syntax::Kind::kNumber, position, point[u], {}, {}});
    definitions.values[unknown] =
        std::make_shared<Syntax>(Syntax{Syntax::Kind::kName, position, 0, name, {}});
    definitions.movables.push_back({name});
    definitions.point.push_back(point[u]);
  }
  moved.ensemble = read_ensemble_again(setup, std::move(followed), definitions);
  definitions.unknowns.clear();
  moved.fixed = {definitions,
                 without_members(definitions, moved.ensemble ? moved.ensemble->names()
                                                             : std::vector<std::string>())};
  for (const std::string& unknown : setup.model.unknowns) {
    moved.fixed.settings.values[unknown] = moved.fixed.measurement.values[unknown] =
        true_values.at(unknown);
  }
  return moved;
}

std::vector<Model> read_ensemble(const Entry& table, Setup& setup) {
  Definitions definitions = setup.scope->evaluator().definitions();
  Members members = read_members(table, false, setup.model.unknowns, definitions);
  check_members(setup, table, false, setup.warnings);
  std::vector<Model> extremes = extreme_models(setup, table, members);
  members.has_terms_in_t = std::ranges::any_of(extremes, &Model::depends_on_time);
  setup.model.ensemble = std::make_shared<Members>(std::move(members));
  follow_ensemble(setup);
  require_valid_members(table, *setup.model.ensemble, setup.model);
  warn_of_mean_duration(setup);
  return extremes;
}

Members MovingJob::labelled(Members members, const Setup& setup,
                            std::span<const double> varied) const {
  if (varied.empty()) return members;
  for (MemberAxis& axis : members.axes) {
    const std::shared_ptr<MovableArrays> named = follow_value(setup, definitions, axis.name);
    std::vector<double> values = movable->completed(varied);
    const auto named_value = [&](const RealVector& own) {
      std::ranges::copy(own, values.begin() + std::ptrdiff_t(axis.first));
      return named->number_at(values);
    };
    if (axis.is_normal) {
      axis.centre = named_value(RealVector::Zero(1));
      axis.scale = named_value(RealVector::Ones(1)) - axis.centre;
      continue;
    }
    for (Index k = 0; k < axis.size(); ++k) axis.shown[k] = named_value(axis.values.col(k));
  }
  return members;
}

std::vector<FixedMember> outermost_robust_members(const Setup& setup, const JobNode& task) {
  constexpr Index kMost = 32;
  if (task.find("robust") == nullptr) return {};
  Definitions plain = setup.scope->evaluator().definitions();
  const Entry table(setup.scope, *task.find("robust"), "task.robust");
  Members members = read_members(table, true, {}, plain);
  for (MemberAxis& axis : members.axes) {
    // Further out, its members weigh less than 1e-7.
    if (axis.is_open) axis.set_normal_points(12);
  }
  const std::vector<std::string> names = members.names();
  const Movable movable = read_for_members(setup, plain, names, "robust");
  std::vector<FixedMember> found;
  std::vector<double> values = movable.nominal;
  for (const Index member : members.outermost(kMost)) {
    members.place(member, values);
    found.push_back({names, members.shown(member), members.describe(member)});
    if (movable.duration) found.back().duration = movable.duration->number_at(values);
  }
  return found;
}

void follow_ensemble(Setup& setup) {
  read_moving_job(setup, setup.scope->evaluator().definitions(), std::nullopt)
      .apply_to(setup.model);
}

}  // namespace qestim::detail
