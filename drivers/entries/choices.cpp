#include "drivers/entries/choices.hpp"

#include "drivers/entries/document.hpp"
#include "drivers/formats/text_decoding.hpp"

namespace qestim::detail {
namespace {

/// Calls `visit` on each item of a list, or on a lone value.
template <class Visit>
void for_each_item(JobNode* node, const Visit& visit) {
  if (node == nullptr) return;
  if (node->kind != JobNode::Kind::kList) return visit(*node);
  for (JobNode& item : node->items) visit(item);
}

void lower_keys(JobNode* table, std::initializer_list<std::string_view> keys) {
  if (table == nullptr) return;
  for (const std::string_view key : keys) {
    for_each_item(table->find(key), [](JobNode& item) { item.text = lower_case(item.text); });
  }
}

/// For a key that also takes an expression, whose names keep their case and may hide the word.
void lower_word(JobNode* node, std::initializer_list<std::string_view> words,
                const JobNode* values) {
  if (node == nullptr || (values != nullptr && values->find(node->text) != nullptr)) return;
  for (const std::string_view word : words) {
    if (lower_case(node->text) == word) node->text = word;
  }
}

void lower_povm(JobNode& table, const JobNode* values) {
  lower_word(table.find("povm"), {"sic", "basis"}, values);
}

void lower_task(JobNode& task, const JobNode* values) {
  lower_keys(&task, {"kind", "quantities", "times", "basis", "objective", "method", "strategy",
                     "measurement_type", "search", "estimator", "measurement", "mode", "over"});
  for_each_item(task.find("vary"), [&](JobNode& name) {
    lower_word(&name, {"probe", "control", "measurement"}, values);
  });
  lower_keys(task.find("target"), {"quantity"});
  lower_keys(task.find("data"), {"fit"});
  if (JobNode* const settings = task.find("settings")) {
    for (JobNode& range : settings->items) lower_keys(&range, {"spacing"});
  }
  for_each_item(task.find("guesses"), [&](JobNode& guess) { lower_povm(guess, values); });
  if (const JobNode* const kind = task.find("kind"); kind == nullptr || kind->text != "mzi") return;
  lower_keys(&task, {"target"});
  lower_word(task.find("probe"), {"berry-wiseman"}, values);
}

}  // namespace

void lower_choices(JobNode& root) {
  const JobNode* const values = root.find("values");
  lower_keys(root.find("solver"), {"method", "backend", "exponential"});
  if (JobNode* const sweep = root.find("sweep")) {
    for (JobNode& axis : sweep->items) lower_keys(&axis, {"spacing"});
  }
  if (JobNode* const measurement = root.find("measurement")) lower_povm(*measurement, values);
  for_each_item(root.find("task"), [&](JobNode& task) { lower_task(task, values); });
}

}  // namespace qestim::detail
