// Which blocks of total spin a job with identical qubits needs, and its states in them.

#include "core/expressions/symmetry.hpp"

#include <algorithm>

#include "core/operators/site_operators.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

/// Whether any text in it calls this function.
bool calls(const JobNode& node, std::string_view function) {
  for (std::size_t at = node.text.find(function); at != std::string::npos;
       at = node.text.find(function, at + 1)) {
    const std::size_t next = node.text.find_first_not_of(" \t\r\n", at + function.size());
    if (next != std::string::npos && node.text[next] == '(') return true;
  }
  return std::ranges::any_of(node.items,
                             [&](const JobNode& item) { return calls(item, function); });
}

bool has_key(const JobNode& node, std::string_view key) {
  return node.key == key ||
         std::ranges::any_of(node.items, [&](const JobNode& item) { return has_key(item, key); });
}

/// `system` is read among the symmetric kets.
bool has_symmetric_ket(Table system, Index levels) {
  const std::optional<Entry> probe = system.find("probe");
  try {
    const formula::Array array = probe ? constant_array(*probe, 1) : formula::Array{levels, 1};
    return array.rows == levels && array.cols != levels;
  } catch (const InputError&) {
    return false;  // It is tried again in all the blocks.
  }
}

}  // namespace

void choose_blocks(const JobScope& plain, formula::Definitions& definitions) {
  if (!symmetry_of(definitions.space)) return;
  const JobNode& root = plain.document().root;
  // These functions look at every level.
  constexpr std::array kOfAllLevels{"ground", "thermal", "trace", "expect"};
  const bool is_pure =
      std::ranges::none_of(kOfAllLevels, [&](auto name) { return calls(root, name); }) &&
      has_symmetric_ket(plain.job_with(definitions).at("system").table(),
                        dimension_of(definitions.space));
  const JobNode* const decay = root.find("system")->find("decay");
  const JobNode* const time = root.find("time");
  const JobNode* const duration = time != nullptr ? time->find("duration") : nullptr;
  // A steady state has to be the only one in all the blocks.
  const bool settles = duration != nullptr && is_endless(*duration);
  if (is_pure && !settles && (decay == nullptr || !has_key(*decay, "each"))) return;
  definitions.space = in_blocks(std::move(definitions.space), std::numeric_limits<Index>::max());
  definitions.has_symmetric_probe = is_pure;
}

void require_symmetric(const Entry& entry, const formula::Array& array) {
  const Space& space = entry.scope().evaluator().definitions().space;
  const std::string fault = formula::fault_of_symmetry(space, array);
  if (!fault.empty()) entry.refuse(fault);
}

formula::Array held_state(const Entry& entry, formula::Array array, const Space& space) {
  formula::ArrayAlgebra& algebra = entry.scope().evaluator().algebra();
  if (const std::string fault = formula::fault_of_symmetry(space, array); !fault.empty())
    entry.refuse(fault);
  try {
    return formula::times_copies(space, formula::on_all_levels(space, std::move(array), algebra), 1,
                                 algebra);
  } catch (const formula::Fault& fault) {
    entry.refuse(std::string("cannot be held: ") + fault.what());
  }
}

}  // namespace qestim::detail
