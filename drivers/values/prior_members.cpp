#include "drivers/values/prior_members.hpp"

#include <algorithm>
#include <array>

#include "core/moments/phase_map.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/sequence.hpp"

namespace qestim::detail {
namespace {

/// Which parts of the job hold some of the movable values.
class ValueUses {
 public:
  ValueUses(const Setup& setup, const formula::Definitions& definitions,
            std::span<const formula::MovableName> names)
      : setup_(setup), definitions_(definitions), names_(names) {
    if (!setup.sequence) return;
    const Entry time = setup.scope->job_with(definitions).at("time");
    const auto holds = [&](const Entry& entry) {
      return std::ranges::any_of(names, [&](const formula::MovableName& own) {
        return uses_name(entry, own.name, definitions.movables);
      });
    };
    gates_.resize(setup.model.sequence->gates().size());
    setup.sequence->for_each(SequenceText::Part::kGate, time.scope(),
                             [&](Index gate, const Entry& entry) { gates_[gate] = holds(entry); });
    setup.sequence->for_each(SequenceText::Part::kDrive, time.scope(),
                             [&](Index, const Entry& entry) { drives_ = drives_ || holds(entry); });
  }

  [[nodiscard]] bool in_key(std::string_view key) const {
    return std::ranges::any_of(names_, [&](const formula::MovableName& own) {
      return key_uses(setup_, definitions_, key, own.name);
    });
  }
  [[nodiscard]] bool in_gate(Index gate) const { return gates_[gate]; }

  /// In anything that this model does to a probe.
  [[nodiscard]] bool in_evolution(const Model& model) const {
    const std::array keys{"system.hamiltonian", "system.decay",      "system.noise",
                          "system.kraus",       "control.operators", "control.amplitudes",
                          "time.duration"};
    return drives_ || std::ranges::any_of(keys, [&](const char* key) { return in_key(key); }) ||
           std::ranges::any_of(model.movable->moving_gates,
                               [&](Index gate) { return in_gate(gate); });
  }

 private:
  const Setup& setup_;
  const formula::Definitions& definitions_;
  std::span<const formula::MovableName> names_;
  std::vector<bool> gates_;
  bool drives_ = false;
};

CommonGates read_common_gates(const Setup& setup, const formula::Definitions& definitions,
                              std::span<const SequenceItem> items) {
  if (items.empty()) return {};
  std::vector<Index> gates(items.size());
  std::ranges::transform(items, gates.begin(), &SequenceItem::which);
  std::ranges::sort(gates);
  gates.erase(std::unique(gates.begin(), gates.end()), gates.end());
  CommonGates common{follow_gates(setup, definitions, gates, true)};
  for (const SequenceItem& item : items) {
    common.order.push_back(std::ranges::lower_bound(gates, item.which) - gates.begin());
  }
  return common;
}

/// Takes the gates that all members share from both ends of the sequence.
void set_common_gates_apart(const Setup& setup, const formula::Definitions& definitions,
                            const ValueUses& differing, PriorModel& prior) {
  // Beyond this, products of dense matrices cost more than sparse gates on a ket for each point.
  constexpr Index kMostLevels = 512;
  Model& member = prior.member;
  if (!member.sequence || member.has_noise() || member.blocks() || member.dimension > kMostLevels)
    return;
  const Sequence& sequence = *member.sequence;
  const auto is_common = [&](const SequenceItem& item) {
    return item.kind == SequenceItem::Kind::kGate && !differing.in_gate(item.which) &&
           sequence.gates()[item.which]->operators.size() == 1;
  };
  const std::span<const SequenceItem> items = sequence.order().blocks.back();
  std::size_t first = 0;
  std::size_t end = items.size();
  while (end > 1 && !member.observed && is_common(items[end - 1])) --end;
  while (first + 1 < end && !differing.in_key("system.probe") && is_common(items[first])) ++first;
  prior.opening = read_common_gates(setup, definitions, items.first(first));
  prior.closing = read_common_gates(setup, definitions, items.subspan(end));

  std::vector<SequenceOrder::Block> blocks = sequence.order().blocks;
  const std::span<const SequenceItem> middle = items.subspan(first, end - first);
  blocks.back().assign(middle.begin(), middle.end());
  auto order = std::make_shared<SequenceOrder>(std::move(blocks));
  order->gate_uses.resize(sequence.gates().size());
  member.sequence =
      std::make_shared<Sequence>(std::move(order), sequence.waits(), sequence.gates());
}

}  // namespace

PriorModel read_prior_model(const Entry& vary, const Setup& setup, const VariedValues& values,
                            const VariedParts& varied) {
  const Grid& grid = setup.prior->grid();
  const RealVector point = grid.ordinary_point();
  const MovedUnknowns moved = move_unknowns(setup, values.definitions, point);
  const formula::Definitions& definitions = moved.definitions;
  const std::span<const formula::MovableName> names = definitions.movables;
  const ValueUses of_design(setup, definitions, names.first(values.named.size()));
  const ValueUses differing(setup, definitions, names.subspan(values.named.size()));

  PriorModel prior{setup_at(setup, point, Derivatives::kWithout).model};
  Model& member = prior.member;
  set_common_gates_apart(setup, definitions, differing, prior);
  Movable movable = read_movable(setup, definitions, "varied, or spread over members or a prior",
                                 moved.fixed, member.sequence.get());
  // A probe that all members share comes with the shot.
  const bool has_found_probe =
      std::ranges::any_of(tasks_until(setup.scope->document().root, vary.node()), varies_probe);
  if (has_found_probe || !differing.in_key("system.probe")) movable.probe = nullptr;
  member.movable = std::make_shared<Movable>(std::move(movable));
  member.ensemble = moved.ensemble;

  if (varied.pulse || of_design.in_evolution(member)) return prior;
  prior.is_constant = !varied.probe && !of_design.in_key("system.probe") &&
                      !(prior.opening.operators && prior.opening.operators->is_varied());
  if (prior.is_constant) return prior;
  // Some hundredths of the grid from its first corner.
  constexpr double kTinySteps = 1e4;
  std::vector<double> elsewhere = member.movable->nominal;
  std::ranges::copy(grid.beside(0, kTinySteps), elsewhere.begin() + std::ssize(varied.values));
  prior.phase_basis = find_phase_basis(member, elsewhere);
  return prior;
}

}  // namespace qestim::detail
