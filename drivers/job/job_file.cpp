#include "drivers/job/job_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "core/expressions/spelling.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/entries/choices.hpp"
#include "drivers/entries/job_text.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/job/level_trial.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/readers.hpp"
#include "drivers/job/sweep_range.hpp"
#include "drivers/job/tensor_factors.hpp"

namespace qestim::detail {
namespace {

using DocumentPointer = std::shared_ptr<const JobDocument>;

nlohmann::ordered_json node_as_json(const JobNode& node) {
  if (node.kind == JobNode::Kind::kFlag) return node.integer != 0;
  if (node.kind == JobNode::Kind::kInteger) return node.integer;
  if (node.kind == JobNode::Kind::kText) return node.text;
  if (node.kind == JobNode::Kind::kNumber) {
    if (std::isfinite(node.number)) return node.number;
    return fmt::to_string(node.number);
  }
  if (node.kind == JobNode::Kind::kList) {
    auto list = nlohmann::ordered_json::array();
    for (const JobNode& item : node.items) list.push_back(node_as_json(item));
    return list;
  }
  // The keys differ, so none needs the search through all the others that insertion makes.
  nlohmann::ordered_json::object_t table;
  table.reserve(node.items.size());
  for (const JobNode& item : node.items) table.emplace_back(item.key, node_as_json(item));
  return table;
}

/// The whole job, read with these definitions.
Table job_table(const DocumentPointer& document, formula::Definitions definitions = {}) {
  return {std::make_shared<JobScope>(document, std::move(definitions)), document->root, ""};
}

std::optional<Table> find_table(Table& job, std::string_view key) {
  const std::optional<Entry> entry = job.find(key);
  return entry ? std::optional(entry->table()) : std::nullopt;
}

/// The entries of a table of the job; none if it lacks the table.
std::vector<Entry> entries_of(Table& job, std::string_view key) {
  std::vector<Entry> entries;
  const std::optional<Entry> table = job.find(key);
  if (!table) return entries;
  (void)table->table();
  for (const JobNode& item : table->node().items) {
    entries.emplace_back(table->scope().shared_from_this(), item,
                         fmt::format("{}.{}", key, item.key));
  }
  return entries;
}

void check_sweep(Table& job) {
  const std::vector<Entry> axes = entries_of(job, "sweep");
  std::vector<std::string_view> names;
  for (const Entry& value : entries_of(job, "values")) names.emplace_back(value.node().key);
  std::size_t points = 1;
  for (const Entry& axis : axes) {
    if (std::ranges::count(names, axis.node().key) == 0) {
      axis.refuse("is not an entry of [values]" + spelling_hint(axis.node().key, names));
    }
    if (!axis.is_list() || axis.list().empty()) {
      axis.refuse("must be a list of values, or like { from = 0, to = 1, points = 11 }");
    }
    for (const Entry& item : axis.list()) (void)syntax_of(item);
    points *= axis.node().items.size();
    if (points > kMostSweepPoints) {
      axis.refuse(fmt::format("takes the sweep beyond {} points", kMostSweepPoints));
    }
  }
}

/// The item of each of the sweep's lists at a point, beside the name that it defines.
std::vector<std::pair<std::string, Entry>> swept_entries(Table& job, std::size_t point) {
  std::vector<Entry> axes = entries_of(job, "sweep");
  std::vector<std::pair<std::string, Entry>> entries;
  for (auto axis = axes.rbegin(); axis != axes.rend(); ++axis) {
    const std::size_t count = axis->node().items.size();
    entries.emplace(entries.begin(), axis->node().key, axis->item(point % count));
    point /= count;
  }
  return entries;
}

formula::Definitions given_values(const DocumentPointer& document) {
  Table job = job_table(document);
  formula::Definitions definitions;
  for (const Entry& entry : entries_of(job, "values")) {
    if (!formula::is_name(entry.node().key)) {
      entry.refuse("has a name that no expression can use; take letters, digits and '_'");
    }
    definitions.values[entry.node().key] = syntax_of(entry);
  }
  return definitions;
}

formula::Definitions values_at(const DocumentPointer& document, std::size_t point) {
  Table job = job_table(document);
  formula::Definitions definitions = given_values(document);
  for (const auto& [name, entry] : swept_entries(job, point)) {
    definitions.values[name] = syntax_of(entry);
  }
  return definitions;
}

void read_unknowns(const Entry& list, formula::Definitions& definitions) {
  std::vector<std::string_view> names;
  names.reserve(definitions.values.size());
  for (const auto& value : definitions.values) names.emplace_back(value.first);
  for (const Entry& entry : list.list()) {
    const std::string name = entry.text();
    if (!definitions.values.contains(name)) {
      entry.refuse(fmt::format("is '{}', whose true value is missing from [values]{}", name,
                               spelling_hint(name, names)));
    }
    if (std::ranges::count(definitions.unknowns, name) > 0) {
      entry.refuse(fmt::format("names '{}' a second time", name));
    }
    definitions.unknowns.push_back(name);
  }
}

/// The sites may depend on values, and values on the sites, so the job is read in two passes.
formula::Definitions definitions_at(const DocumentPointer& document, std::size_t point,
                                    double memory_bytes, const Space& chosen) {
  formula::Definitions definitions = values_at(document, point);
  definitions.memory_bytes = memory_bytes;
  Table job = job_table(document);
  std::optional<Table> system = find_table(job, "system");
  if (system)
    system->allow_only({"sites", "hamiltonian", "decay", "noise", "kraus", "probe", "unknowns",
                        "nuisance", "observed", "symmetry"});
  const std::optional<Entry> unknowns = system ? system->find("unknowns") : std::nullopt;
  if (unknowns) {
    std::vector<std::string> names;
    for (const Entry& name : unknowns->list()) names.push_back(name.text());
    add_stand_ins(job_table(document, definitions), names, definitions);
    read_unknowns(*unknowns, definitions);
  } else if (job.find("prior") && is_interferometer_job(document->root)) {
    const std::vector<std::string> names = job.at("prior").table().at("grid").table().keys();
    add_stand_ins(job_table(document, definitions), names, definitions);
    definitions.unknowns = names;
  }
  const auto is_physics = [](const std::string& key) {
    return key != "unknowns" && key != "nuisance";
  };
  if (system && std::ranges::any_of(system->keys(), is_physics)) {
    const Entry read = job_table(document, definitions).at("system");
    definitions.space = chosen.empty() ? read_sites(read.table(), definitions.unknowns.size())
                                       : in_blocks(chosen, 1);
    choose_blocks(read.scope(), definitions);
    require_room(read.table().at("sites"), definitions.space, definitions.unknowns.size());
    if (system->find("observed")) {
      definitions.observed = read_observed(
          job_table(document, definitions).at("system").table().at("observed"), definitions.space);
    }
  }
  return definitions;
}

/// What ranges over all probes gains from every level that it is given.
void require_fixed_probe(JobScope& scope) {
  for (const JobNode& task : task_nodes(scope.document().root)) {
    const JobNode* const quantities = task.find("quantities");
    const bool has_limit =
        quantities != nullptr && std::ranges::any_of(quantities->items, names_limit);
    if (!has_limit && !varies_probe(task)) continue;
    LevelTrial::refuse(scope,
                       fmt::format("the levels decide which probes {} ranges over; give a number",
                                   has_limit ? "a limit" : "the search"));
  }
}

void do_without_system(Table& job, Setup& setup) {
  for (const std::string_view key : {"control", "measurement", "ensemble"}) {
    if (const std::optional<Entry> entry = job.find(key))
      entry->refuse("needs a [system] with sites");
  }
  setup.measurement = [job]() -> Detector { job.refuse("has no [system] to be measured"); };
}

void read_what_is_wanted(Table& job, Setup& setup) {
  std::optional<Table> system = find_table(job, "system");
  if (const std::optional<Entry> list = system ? system->find("nuisance") : std::nullopt)
    setup.nuisances = read_nuisances(*list, setup.model.unknowns);
  if (const std::optional<Table> units = find_table(job, "units")) read_units(*units, setup);
}

/// A value may be meant for the probe, or for the observed sites alone.
void check_values(JobScope& scope) {
  for (const auto& value : scope.evaluator().definitions().values) {
    std::vector<std::string> faults;
    for (const auto& own :
         {scope.of_states(), scope.shared_from_this(), scope.of_observed_sites()}) {
      try {
        (void)own->evaluator().value_of(value.first);
        break;
      } catch (const InputError& fault) {
        faults.emplace_back(fault.what());
      }
    }
    if (faults.size() == 3) throw InputError(faults[1]);
  }
}

void set_value(const NamedValue& value, formula::Definitions& definitions) {
  using formula::Syntax;
  std::shared_ptr<const Syntax>& definition = definitions.values.at(value.name);
  Syntax list{Syntax::Kind::kList, definition->position, 0, {}, {}};
  for (const double entry : value.entries) {
    list.operands.push_back({Syntax::Kind::kNumber, definition->position, entry, {}, {}});
  }
  definition = std::make_shared<Syntax>(value.is_list ? list : list.operands.at(0));
}

Setup read_setup(const DocumentPointer& document, std::size_t point,
                 formula::Definitions definitions, std::span<const NamedValue> set_values = {}) {
  for (const NamedValue& value : set_values) set_value(value, definitions);
  const auto scope = std::make_shared<JobScope>(document, std::move(definitions));
  formula::Evaluator& evaluator = scope->evaluator();
  Table job(scope, document->root, "");
  Setup setup;
  setup.scope = setup.true_scope = scope;
  setup.set_values.assign(set_values.begin(), set_values.end());
  setup.with_values = [document, point, scope](std::span<const NamedValue> values) {
    return read_setup(document, point, scope->evaluator().definitions(), values);
  };
  if (!document->warning.empty()) setup.warnings.push_back(document->warning);
  setup.space = evaluator.definitions().space;
  require_factors_of(setup.space, *document);
  setup.has_system = !setup.space.empty();
  setup.model.unknowns = evaluator.definitions().unknowns;
  read_what_is_wanted(job, setup);
  if (const std::optional<Table> solver = find_table(job, "solver")) {
    read_solver(*solver, setup);
  }
  const std::optional<Table> time = find_table(job, "time");
  const std::optional<Entry> steps = time ? read_time(*time, setup) : std::nullopt;
  if (const std::optional<Table> prior = find_table(job, "prior"))
    setup.prior = read_prior(*prior, setup);
  if (setup.has_system) {
    read_system(job, setup);
  } else {
    do_without_system(job, setup);
  }
  if (time) settle_steps(steps, setup);
  check_values(*scope);
  for (const auto& swept : swept_entries(job, point)) (void)swept.second.number();

  const std::optional<Entry> tasks = job.find("task");
  if (!tasks || tasks->list().empty()) job.refuse("has no [task]");
  for (const Entry& task : tasks->list()) setup.tasks.push_back(task.table());
  if (setup.prior && std::ranges::none_of(task_nodes(document->root), reads_prior)) {
    setup.warnings.emplace_back(
        "[prior] has no effect: 'evaluate', 'optimize' and 'mintime' work at the true values "
        "alone, unless the objective is 'bayes_cost' or 'bcb'");
  }
  if (setup.model.overhead > 0 && std::ranges::all_of(task_nodes(document->root), reads_prior) &&
      std::ranges::none_of(task_nodes(document->root), needs_cycle)) {
    setup.warnings.emplace_back(
        "time.overhead has no effect: only 'evaluate', 'optimize', 'mintime' and 'per_time' count "
        "the time");
  }
  if (setup.has_system) warn_of_hidden_names(job, setup);
  for (const auto& own : {scope, scope->of_states(), scope->of_observed_sites()}) {
    for (const std::string& warning : own->evaluator().warnings()) {
      if (std::ranges::count(setup.warnings, warning) == 0) setup.warnings.push_back(warning);
    }
  }
  return setup;
}

JobDocument read_job_document(const std::filesystem::path& path) {
  auto source = std::make_shared<JobText>(JobText{path.string(), {}});
  JobDocument document;
  try {
    DecodedJob decoded = decode_job(read_file_bytes(path, kMostJobBytes));
    source->text = std::move(decoded.text);
    // Every message about the job then shows the guess, which may be its cause.
    if (decoded.guess) {
      source->label += fmt::format(" (not UTF-8, so read as Windows-{})", int(*decoded.guess));
      document.warning = source->label + ": save it as UTF-8 if its names look wrong";
    }
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}: cannot read the job: {}", source->label, error.what()));
  }
  document.root = parse_job(source);
  document.folder = path.parent_path();
  return document;
}

}  // namespace

JobFile::JobFile(const std::filesystem::path& path, const std::vector<std::string>& changes)
    : JobFile(read_job_document(path), changes) {}

JobFile::JobFile(JobDocument document, const std::vector<std::string>& changes) {
  for (const std::string& change : changes) apply_change(document.root, change);
  lower_choices(document.root);
  const auto whole = std::make_shared<JobDocument>(std::move(document));
  document_ = whole;

  Table job = job_table(document_);
  job.allow_only({"system", "values", "time", "control", "measurement", "prior", "solver", "sweep",
                  "units", "ensemble", "task"});
  if (JobNode* const sweep = whole->root.find("sweep")) list_axes(*sweep);
  check_sweep(job);
}

void JobFile::list_axes(JobNode& sweep) {
  written_sweep_ = std::make_shared<JobNode>(sweep);
  std::vector<JobNode> axes;
  Table job = job_table(document_);
  for (const Entry& entry : entries_of(job, "sweep")) {
    const JobNode& node = entry.node();
    if (node.key == "gather" && node.kind == JobNode::Kind::kFlag) {
      gathers_ = entry.flag();
    } else if (entry.is_table()) {
      Table with_values = job_table(document_, given_values(document_));
      Table all = with_values.at("sweep").table();
      axes.push_back(expand_range(all.at(node.key), all.keys()));
    } else {
      axes.push_back(node);
    }
  }
  gathers_ = gathers_ && !axes.empty();
  sweep.items = std::move(axes);
}

nlohmann::ordered_json JobFile::as_json() const {
  nlohmann::ordered_json job = node_as_json(document_->root);
  if (written_sweep_) job["sweep"] = node_as_json(*written_sweep_);
  return job;
}

nlohmann::ordered_json JobFile::sweep_lists() const {
  const JobNode* const sweep = document_->root.find("sweep");
  return sweep != nullptr ? node_as_json(*sweep) : nlohmann::ordered_json::object();
}

JobFile::Axis JobFile::sweep_axis(const std::string& name) const {
  const std::vector<JobNode>& axes = document_->root.find("sweep")->items;
  std::size_t stride = 1;
  auto axis = axes.rbegin();
  for (; axis->key != name; ++axis) stride *= axis->items.size();
  return {stride, axis->items.size()};
}

std::vector<std::string> JobFile::sweep_names() const {
  Table job = job_table(document_);
  const std::optional<Table> sweep = find_table(job, "sweep");
  return sweep ? sweep->keys() : std::vector<std::string>();
}

std::size_t JobFile::point_count() const {
  Table job = job_table(document_);
  std::size_t points = 1;
  for (const Entry& axis : entries_of(job, "sweep")) points *= axis.node().items.size();
  return points;
}

std::vector<double> JobFile::sweep_values(std::size_t point) const {
  Table job = job_table(document_, values_at(document_, point));
  std::vector<double> values;
  for (const auto& swept : swept_entries(job, point)) values.push_back(swept.second.number());
  return values;
}

bool JobFile::could_use_symmetry(const Setup& first) const {
  constexpr Index kLeastQubits = 4;
  if (first.model.symmetry || std::ranges::count(first.space, 2, &Site::levels) < kLeastQubits)
    return false;
  const std::span<const JobNode> tasks = task_nodes(document_->root);
  const auto is_general = [&](const JobNode& task) {
    const JobNode* const quantities = task.find("quantities");
    return chooses_measurement(task) ||
           (quantities != nullptr && std::ranges::any_of(quantities->items, names_limit));
  };
  if (std::ranges::any_of(tasks, is_general)) return false;
  try {
    const auto changed = std::make_shared<JobDocument>(*document_);
    apply_change(changed->root, "system.symmetry='permutation'");
    const double memory = first.scope->evaluator().definitions().memory_bytes;
    return read_setup(changed, 0, definitions_at(changed, 0, memory, {})).has_system;
  } catch (const InputError&) {
    return false;
  }
}

Setup JobFile::setup_in(const Space& space, std::size_t point, double memory_bytes) const {
  return read_setup(document_, point, definitions_at(document_, point, memory_bytes, space));
}

/// A job may be invalid in too few levels, as with ket(20), or a thermal state whose trace falls
/// short.
Setup JobFile::least_setup(Space space, std::size_t point, double memory_bytes) const {
  constexpr Index kMostLevelsTried = 1024;
  constexpr Index kMostDimensionTried = 20'000;
  const std::vector<std::size_t> sites = automatic_sites(space);
  std::vector<std::string> faults;
  while (true) {
    try {
      return setup_in(space, point, memory_bytes);
    } catch (const InputError& error) {
      faults.emplace_back(error.what());
    }
    if (space[sites[0]].levels >= kMostLevelsTried || dimension_of(space) > kMostDimensionTried) {
      break;
    }
    for (const std::size_t site : sites) space[site].levels *= 2;
  }
  // A fault that outlasts a doubling has nothing to do with the levels.
  const auto lasting = std::ranges::adjacent_find(faults);
  if (lasting != faults.end() || faults.size() == 1) {
    throw InputError(lasting != faults.end() ? *lasting : faults[0]);
  }
  throw InputError(fmt::format(
      "{}; 'boson(auto)' has tried up to {} levels, and cannot work with matrices of a fixed size",
      faults[0], space[sites[0]].levels));
}

Setup JobFile::setup(std::size_t point, double memory_bytes,
                     std::optional<std::shared_ptr<GroundBackend>> grounds) const {
  if (const auto known = automatic_spaces_.find(point); known != automatic_spaces_.end()) {
    return setup_in(known->second, point, memory_bytes);
  }
  formula::Definitions definitions = definitions_at(document_, point, memory_bytes, {});
  if (automatic_sites(definitions.space).empty()) {
    definitions.ground_backend = std::move(grounds);
    return read_setup(document_, point, std::move(definitions));
  }
  require_fixed_probe(*std::make_shared<JobScope>(document_, definitions));
  const Setup least = least_setup(definitions.space, point, memory_bytes);
  const Experiment own{std::nullopt, as_played(least.model, least.design.pulse),
                       least.model.duration};
  const Space space = LevelTrial(least, own, task_nodes(document_->root), true, [] {}).converge();
  try {
    Setup found = setup_in(space, point, memory_bytes);
    automatic_spaces_[point] = space;
    return found;
  } catch (const InputError& error) {
    throw InputError(fmt::format("{} (with the levels that 'boson(auto)' needs)", error.what()));
  }
}

}  // namespace qestim::detail
