#include "drivers/entries/task_outline.hpp"

#include <algorithm>

namespace qestim::detail {
namespace {

bool is_of_kind(const JobNode& task, std::initializer_list<std::string_view> kinds) {
  const JobNode* const kind = task.find("kind");
  return kind != nullptr && std::ranges::count(kinds, kind->text) > 0;
}

/// As its text, or as an item.
bool holds_word(const JobNode* node, std::string_view word) {
  return node != nullptr &&
         (node->text == word || std::ranges::count(node->items, word, &JobNode::text) > 0);
}

}  // namespace

std::span<const JobNode> task_nodes(const JobNode& root) {
  const JobNode* const tasks = root.find("task");
  if (tasks == nullptr) return {};
  return tasks->kind == JobNode::Kind::kList ? std::span(tasks->items) : std::span(tasks, 1);
}

std::span<const JobNode> tasks_until(const JobNode& root, const JobNode& part) {
  const auto is_part = [&](const JobNode& node) { return &node == &part; };
  const auto holds_part = [&](const JobNode& key) {
    return is_part(key) || std::ranges::any_of(key.items, is_part);
  };
  const std::span<const JobNode> tasks = task_nodes(root);
  const auto own = std::ranges::find_if(
      tasks, [&](const JobNode& task) { return std::ranges::any_of(task.items, holds_part); });
  return {tasks.begin(), own == tasks.end() ? own : own + 1};
}

bool runs_at_true_values(const JobNode& task) {
  constexpr std::string_view kOwnSources[] = {"bloch", "gaussian", "probabilities", "data"};
  return !reads_prior(task) && std::ranges::none_of(kOwnSources, [&](std::string_view key) {
    return task.find(key) != nullptr;
  });
}

bool runs_on_prior(const JobNode& task) {
  const JobNode* const objective = task.find("objective");
  return is_of_kind(task, {"bayes_bounds", "infer", "adapt"}) ||
         holds_word(objective, "bayes_cost") || holds_word(objective, "bcb");
}

bool reads_prior(const JobNode& task) { return runs_on_prior(task) || is_of_kind(task, {"mzi"}); }

bool varies_probe(const JobNode& task) {
  const auto is_probe = [](const JobNode& part) { return part.text == "probe"; };
  const JobNode* const vary = task.find("vary");
  return vary != nullptr && (is_probe(*vary) || std::ranges::any_of(vary->items, is_probe));
}

bool chooses_measurement(const JobNode& task) {
  return holds_word(task.find("vary"), "measurement") ||
         holds_word(task.find("measurement"), "optimal");
}

bool needs_cycle(const JobNode& task) {
  const auto is_asked = [&](std::string_view quantity) {
    return holds_word(task.find("quantities"), quantity);
  };
  const JobNode* const per_time = task.find("per_time");
  return (per_time != nullptr && per_time->integer != 0) || is_asked("sensitivity") ||
         is_asked("quantum_sensitivity");
}

std::vector<std::string> varied_value_names(const JobNode& task) {
  std::vector<std::string> names;
  const JobNode* const vary = task.find("vary");
  if (vary == nullptr) return names;
  for (const JobNode& item : vary->items.empty() ? std::span(vary, 1) : std::span(vary->items)) {
    const std::string& name = item.text;
    if (name != "probe" && name != "control" && name != "measurement") names.push_back(name);
  }
  return names;
}

bool names_limit(const JobNode& quantity) { return quantity.text.ends_with("_limit"); }

}  // namespace qestim::detail
