#include "drivers/entries/scope.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/operators/site_operators.hpp"
#include "drivers/formats/array_file.hpp"

namespace qestim::detail {
namespace {

using formula::Syntax;

formula::Definitions with_loader(formula::Definitions definitions, const JobDocument& document) {
  definitions.load = [&document](const std::string& file) {
    auto known = document.arrays.find(file);
    if (known == document.arrays.end()) {
      std::vector<Index>& shape = document.shapes[file];
      known = document.arrays.emplace(file, read_array_file(document.folder / file, shape)).first;
    }
    return known->second;
  };
  return definitions;
}

/// Blames the start of the value, whatever the offset.
formula::Position whole_entry(const Entry& entry) {
  const auto place = [start = entry.node().place](std::size_t) { return start.describe(); };
  return {std::make_shared<formula::Origin>(formula::Origin{entry.name(), place})};
}

Syntax syntax_of_text(const Entry& entry) {
  if (names_array_file(entry)) {
    Syntax file{Syntax::Kind::kText, whole_entry(entry), 0, entry.text(), {}};
    return {Syntax::Kind::kCall, file.position, 0, "load", {file}};
  }
  const auto place = [start = entry.node().place](std::size_t offset) {
    return start.within_string(offset).describe();
  };
  return formula::parse(entry.node().text,
                        std::make_shared<formula::Origin>(formula::Origin{entry.name(), place}));
}

Syntax translated(const Entry& entry) {
  const JobNode& node = entry.node();
  if (entry.is_text()) return syntax_of_text(entry);
  Syntax syntax{Syntax::Kind::kNumber, whole_entry(entry), node.number, {}, {}};
  if (entry.is_list()) {
    syntax.kind = Syntax::Kind::kList;
    syntax.operands.reserve(node.items.size());
    for (std::size_t k = 0; k < node.items.size(); ++k) {
      syntax.operands.push_back(translated(entry.item(k)));
    }
  } else if (entry.is_table() || node.kind == JobNode::Kind::kFlag) {
    entry.refuse("must be a number or an expression");
  } else if (!std::isfinite(node.number)) {
    entry.refuse(fmt::format("must be a finite number, not {}", node.number));
  }
  return syntax;
}

std::string gigabytes(double bytes) {
  return std::isfinite(bytes) ? fmt::format("{:.3g} GB", bytes / 1e9) : "over 1e+299 GB";
}

void collect_names(const Syntax& syntax, std::vector<std::string_view>& names) {
  const bool is_name = syntax.kind == Syntax::Kind::kName || syntax.kind == Syntax::Kind::kIndexed;
  if (is_name && std::ranges::count(names, syntax.text) == 0) names.emplace_back(syntax.text);
  for (const Syntax& operand : syntax.operands) collect_names(operand, names);
}

void collect_names(const JobNode& node, std::vector<std::string_view>& names) {
  if (node.syntax) collect_names(*node.syntax, names);
  for (const JobNode& item : node.items) collect_names(item, names);
}

/// Whether it is among `names`, or in the definition of one that is not movable.
bool leads_to(std::vector<std::string_view> names, std::string_view name,
              const formula::Definitions& definitions,
              std::span<const formula::MovableName> movable) {
  const auto& values = definitions.values;
  for (std::size_t k = 0; k < names.size(); ++k) {
    if (names[k] == name) return true;
    const auto definition = values.find(names[k]);
    if (definition == values.end() ||
        std::ranges::count(movable, names[k], &formula::MovableName::name) > 0) {
      continue;
    }
    collect_names(*definition->second, names);
  }
  return false;
}

}  // namespace

bool uses_name(const Entry& entry, std::string_view name,
               std::span<const formula::MovableName> movable) {
  std::vector<std::string_view> names;
  collect_names(entry.node(), names);
  return leads_to(std::move(names), name, entry.scope().evaluator().definitions(), movable);
}

bool uses_name(const Syntax& syntax, std::string_view name,
               const formula::Definitions& definitions) {
  std::vector<std::string_view> names;
  collect_names(syntax, names);
  return leads_to(std::move(names), name, definitions, {});
}

std::vector<Entry> entries_within(const Entry& entry,
                                  std::initializer_list<std::string_view> keys) {
  if (std::ranges::count(keys, entry.node().key) > 0) return {entry};
  std::vector<Entry> found;
  for (std::size_t k = 0; k < entry.node().items.size(); ++k) {
    const std::string& key = entry.node().items[k].key;
    const std::vector<Entry> own =
        entries_within(entry.is_table() ? entry.table().at(key) : entry.item(k), keys);
    found.insert(found.end(), own.begin(), own.end());
  }
  return found;
}

JobScope::JobScope(std::shared_ptr<const JobDocument> document, formula::Definitions definitions)
    : document_(std::move(document)), evaluator_(with_loader(std::move(definitions), *document_)) {}

Table JobScope::job_with(formula::Definitions definitions) const {
  return {std::make_shared<JobScope>(document_, std::move(definitions)), document_->root, ""};
}

void require_true_values(const Entry& entry, const SparseJet& jet) {
  const formula::Definitions& definitions = entry.scope().evaluator().definitions();
  for (std::size_t u = 0; u < jet.derivatives.size(); ++u) {
    const std::string& name = definitions.unknowns[u];
    if (jet.derivatives[u].nonZeros() > 0 && std::ranges::count(definitions.stand_ins, name) > 0) {
      entry.refuse(fmt::format("needs the true value of '{}', which [values] lacks", name));
    }
  }
}

bool names_array_file(const Entry& entry) {
  constexpr std::string_view kExtensions[] = {".npy", ".npz", ".mtx", ".csv",
                                              ".tsv", ".txt", ".dat"};
  if (!entry.is_text()) return false;
  const std::string& text = entry.node().text;
  const std::string extension = lower_case(std::filesystem::path(text).extension().string());
  if (std::ranges::count(kExtensions, extension) > 0) return true;
  // In an expression only a number has a point, and "0.5" is not a file even if one has that name.
  std::error_code error;
  return extension.size() > 1 && extension[1] >= 'a' && is_regular_file(entry.path(), error);
}

std::optional<Matrix> decimal_column(const Entry& entry) {
  formula::Definitions definitions = entry.scope().evaluator().definitions();
  bool has_decimal_column = false;
  definitions.load = [&, as_written = definitions.load](const std::string& file) {
    const std::filesystem::path path = entry.scope().document().folder / file;
    if (!is_regular_file(path)) return as_written(file);
    std::string bytes = read_file_bytes(path);
    if (bytes.starts_with("\x93NUMPY")) return as_written(file);
    const std::optional<SparseMatrix> column = parse_decimal_column(decode_text(std::move(bytes)));
    has_decimal_column |= column.has_value();
    return column ? *column : as_written(file);
  };
  formula::Evaluator evaluator(std::move(definitions));
  const formula::Array array = evaluator.as_array(evaluator.evaluate(*syntax_of(entry)), 1);
  if (!has_decimal_column) return std::nullopt;
  return Matrix(evaluator.constant_jet(array).value);
}

RealMatrix real_series(const Entry& entry) {
  RealMatrix table = entry.real_matrix();
  const std::optional<Matrix> column = table.cols() == 2 ? decimal_column(entry) : std::nullopt;
  return column ? RealMatrix(column->real()) : table;
}

std::shared_ptr<const Syntax> syntax_of(const Entry& entry) {
  const JobNode& node = entry.node();
  if (!node.syntax) node.syntax = std::make_shared<Syntax>(translated(entry));
  return node.syntax;
}

formula::Value value_of(const Entry& entry) {
  return entry.scope().evaluator().evaluate(*syntax_of(entry));
}

formula::Array constant_array(const Entry& entry, Index size) {
  formula::Array array = entry.scope().evaluator().as_array(value_of(entry), size);
  if (array.is_timed()) entry.refuse("cannot depend on the time t");
  return array;
}

void require_job_memory(const Entry& entry, double bytes, std::string_view what,
                        std::string_view hint) {
  const double available = entry.scope().evaluator().definitions().memory_bytes;
  if (bytes <= available) return;
  entry.refuse(fmt::format("is too large: {} would take {} of memory, and {} is available{}", what,
                           gigabytes(bytes), gigabytes(available), hint));
}

std::shared_ptr<JobScope> JobScope::of_observed_sites() {
  const formula::Definitions& whole = evaluator_.definitions();
  if (whole.observed.empty() || whole.is_space_observed) return shared_from_this();
  if (observed_) return observed_;
  formula::Definitions own = whole;
  own.is_space_observed = true;
  own.ground_backend = whole.ground_backend.value_or(nullptr);
  own.space = part_of_space(whole.space, whole.observed);
  return observed_ = std::make_shared<JobScope>(document_, std::move(own));
}

Entry on_observed_sites(const Entry& entry) {
  return {entry.scope().of_observed_sites(), entry.node(), entry.name()};
}

std::shared_ptr<JobScope> JobScope::of_states() {
  if (!evaluator_.definitions().has_symmetric_probe) return shared_from_this();
  if (states_) return states_;
  formula::Definitions own = evaluator_.definitions();
  own.has_symmetric_probe = false;
  own.space = in_blocks(std::move(own.space), 1);
  return states_ = std::make_shared<JobScope>(document_, std::move(own));
}

Entry among_states(const Entry& entry) {
  return {entry.scope().of_states(), entry.node(), entry.name()};
}

}  // namespace qestim::detail
