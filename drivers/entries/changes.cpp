// The --set arguments of the command line.

#include <fmt/format.h>

#include <algorithm>
#include <charconv>

#include "core/expressions/spelling.hpp"
#include "drivers/entries/document.hpp"
#include "drivers/formats/text_decoding.hpp"

namespace qestim::detail {
namespace {

constexpr int kDeepestChange = 16;

/// The parts between the commas that no bracket encloses; nothing if a bracket closes too early,
/// as within "[1, 0] + [0, 1]".
std::optional<std::vector<std::string_view>> outer_parts(std::string_view text) {
  std::vector<std::string_view> parts;
  std::size_t start = 0;
  int depth = 0;
  for (std::size_t at = 0; at <= text.size(); ++at) {
    const char c = at < text.size() ? text[at] : ',';
    if (c == '[' || c == '(' || c == '{') ++depth;
    if ((c == ']' || c == ')' || c == '}') && --depth < 0) return std::nullopt;
    if (c != ',' || depth > 0) continue;
    parts.push_back(trim_blanks(text.substr(start, at - start)));
    start = at + 1;
  }
  if (depth != 0) return std::nullopt;
  if (parts.back().empty()) parts.pop_back();
  return parts;
}

/// TOML where it is that. The shell eats quotes, so any other word is text, in lists and tables
/// too.
JobNode unquoted_value(std::string_view text, const JobPlace& place, int depth = 0) {
  if (depth > kDeepestChange) place.refuse("the value is nested too deeply");
  if (text.find('#') == std::string_view::npos || text.ends_with('"') || text.ends_with('\'')) {
    if (std::optional<JobNode> node = parse_job_value(text, place)) return std::move(*node);
  }
  JobNode node;
  node.place = place;
  const bool is_list = text.starts_with('[') && text.ends_with(']');
  const bool is_table = text.starts_with('{') && text.ends_with('}');
  const auto parts =
      is_list || is_table ? outer_parts(text.substr(1, text.size() - 2)) : std::nullopt;
  if (!parts) {
    node.kind = JobNode::Kind::kText;
    node.text = text;
    return node;
  }
  if (is_list) node.kind = JobNode::Kind::kList;
  for (std::string_view part : *parts) {
    std::string key;
    if (is_table) {
      const std::size_t equals = part.find('=');
      key = trim_blanks(part.substr(0, equals));
      if (equals == std::string_view::npos || node.find(key) != nullptr) {
        place.refuse("a table is written {key = value, ...}, with each key once");
      }
      part = trim_blanks(part.substr(equals + 1));
    }
    JobNode& item = node.items.emplace_back(unquoted_value(part, place, depth + 1));
    item.key = key;
    item.key_place = place;
  }
  return node;
}

/// "task.0.method" and "task[0].method" are the same path.
std::vector<std::string> key_path(std::string_view key, const JobPlace& place) {
  std::vector<std::string> path(1);
  for (const char c : key) {
    if (c == '.' || c == '[') {
      path.emplace_back();
    } else if (c != ']') {
      path.back() += c;
    }
  }
  if (std::ranges::count(path, "") > 0 || std::ssize(path) > kDeepestChange) {
    place.refuse(fmt::format("'{}' is not a key such as gamma or task.method", key));
  }
  return path;
}

std::optional<std::size_t> list_index(const std::string& part) {
  std::size_t index = 0;
  const auto [end, error] = std::from_chars(part.data(), part.data() + part.size(), index);
  if (error != std::errc() || end != part.data() + part.size()) return std::nullopt;
  return index;
}

/// The item `part` of a list or a table, which is added to a table that lacks it.
JobNode& descend(JobNode& node, const std::string& name, const std::string& part,
                 const JobPlace& place) {
  const std::optional<std::size_t> index = list_index(part);
  if (node.kind == JobNode::Kind::kList) {
    if (index && *index < node.items.size()) return node.items[*index];
    if (!index && node.items.size() == 1) return descend(node.items[0], name, part, place);
    place.refuse(fmt::format("{} is a list of {}, counted from 0; pick one, as in {}.0{}", name,
                             node.items.size(), name, index ? "" : "." + part));
  }
  if (node.kind != JobNode::Kind::kTable) place.refuse(fmt::format("{} is not a table", name));
  if (index) {
    if (*index == 0) return node;
    place.refuse(fmt::format("there is only one {}", name));
  }
  if (JobNode* const item = node.find(part)) return *item;
  JobNode& added = node.items.emplace_back();
  added.key = part;
  added.place = added.key_place = place;
  return added;
}

/// A bare name must be an entry of [values] already, so that a typing error changes nothing.
void require_value(const JobNode& root, const std::string& name, const JobPlace& place) {
  const JobNode* const values = root.find("values");
  if (values != nullptr && values->find(name) != nullptr) return;
  std::string hint = values != nullptr ? spelling_hint(name, values->keys()) : "";
  for (const JobNode& table : root.items) {
    if (table.find(name) != nullptr) hint = fmt::format("; did you mean '{}.{}'?", table.key, name);
  }
  place.refuse(
      fmt::format("[values] has no entry '{}'{}", name,
                  hint.empty() ? "; other keys need their table, as in task.method" : hint));
}

}  // namespace

void apply_change(JobNode& root, const std::string& change) {
  const JobPlace place{std::make_shared<JobText>(JobText{"--set " + change, {}})};
  const std::size_t equals = change.find('=');
  const std::string_view whole = change;
  if (equals == std::string::npos || trim_blanks(whole.substr(equals + 1)).empty()) {
    place.refuse("expected KEY=VALUE");
  }
  std::vector<std::string> path = key_path(trim_blanks(whole.substr(0, equals)), place);
  if (path.size() == 1) {
    require_value(root, path[0], place);
    path.insert(path.begin(), "values");
  }
  // A sweep over the name would override the value that was asked for.
  if (JobNode* const sweep = root.find("sweep"); sweep != nullptr && path[0] == "values") {
    std::erase_if(sweep->items, [&](const JobNode& item) { return item.key == path[1]; });
  }
  JobNode* node = &root;
  std::string name;
  for (const std::string& part : path) {
    node = &descend(*node, name.empty() ? "job" : name, part, place);
    name += name.empty() ? part : "." + part;
  }
  JobNode value = unquoted_value(trim_blanks(whole.substr(equals + 1)), place);
  value.key = node->key;
  value.key_place = place;
  *node = std::move(value);
}

}  // namespace qestim::detail
