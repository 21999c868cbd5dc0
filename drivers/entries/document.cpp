#include "drivers/entries/document.hpp"

#include <fmt/format.h>
#include <toml++/toml.h>

#include <algorithm>
#include <charconv>
#include <utility>

#include "drivers/entries/job_text.hpp"

namespace qestim::detail {
namespace {

/// Walks through a job's text, keeping track of the place.
class TextCursor {
 public:
  explicit TextCursor(const JobPlace& target)
      : place_{target.source, 1, 1}, rest_(target.source->text) {
    while (!rest_.empty() && (place_.line < target.line || place_.column < target.column)) skip(1);
  }

  void skip(std::size_t bytes) {
    for (; bytes > 0 && !rest_.empty(); --bytes) {
      const bool ends_line = rest_[0] == '\n';
      rest_.remove_prefix(1);
      place_.line += ends_line ? 1 : 0;
      if (ends_line) place_.column = 0;
      if (rest_.empty() || (rest_[0] & 0xC0) != 0x80) ++place_.column;
    }
  }

  /// A backslash at the end of a line swallows the blanks after it.
  void skip_continuations() {
    while (rest_.starts_with("\\\n") || rest_.starts_with("\\ ") || rest_.starts_with("\\\t")) {
      skip(rest_.find_first_not_of(" \t\n", 1));
    }
  }

  /// Returns how many bytes of the string the escape stands for.
  std::size_t skip_escape() {
    const std::size_t digits = rest_.starts_with("\\u") ? 4 : rest_.starts_with("\\U") ? 8 : 0;
    unsigned code = 0;
    std::from_chars(rest_.data() + 2, rest_.data() + 2 + digits, code, 16);
    skip(2 + digits);
    return code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
  }

  [[nodiscard]] std::string_view rest() const { return rest_; }
  [[nodiscard]] const JobPlace& place() const { return place_; }

 private:
  JobPlace place_;
  std::string_view rest_;
};

/// `base` gives the source; if it has no line, neither has the result.
JobPlace place_of(const toml::source_region& region, const JobPlace& base) {
  return base.line == 0 ? base : JobPlace{base.source, region.begin.line, region.begin.column};
}

JobNode converted(const toml::node& value, const JobPlace& base) {
  JobNode node;
  node.place = place_of(value.source(), base);
  if (const toml::table* const table = value.as_table()) {
    for (const auto& [key, item] : *table) {
      JobNode& added = node.items.emplace_back(converted(item, base));
      added.key = key.str();
      added.key_place = place_of(key.source(), base);
    }
    std::ranges::stable_sort(node.items, {}, [](const JobNode& item) {
      return std::pair(item.key_place.line, item.key_place.column);
    });
  } else if (const toml::array* const array = value.as_array()) {
    node.kind = JobNode::Kind::kList;
    node.items.reserve(array->size());
    for (const toml::node& item : *array) node.items.push_back(converted(item, base));
  } else if (const auto* const text = value.as_string()) {
    node.kind = JobNode::Kind::kText;
    node.text = text->get();
  } else if (const auto* const integer = value.as_integer()) {
    node.kind = JobNode::Kind::kInteger;
    node.integer = integer->get();
    node.number = double(node.integer);
  } else if (const auto* const number = value.as_floating_point()) {
    node.kind = JobNode::Kind::kNumber;
    node.number = number->get();
  } else if (const auto* const flag = value.as_boolean()) {
    node.kind = JobNode::Kind::kFlag;
    node.integer = flag->get() ? 1 : 0;
  } else {
    node.place.refuse("a date or a time of day has no meaning in a job");
  }
  return node;
}

/// For the slips that the TOML parser's own words do not explain.
std::string_view toml_hint(const JobPlace& place) {
  const std::string_view line = TextCursor({place.source, place.line, 1}).rest();
  if (line.starts_with("```")) return "; remove the code fence";
  const std::string_view shown = line.substr(0, line.find_first_of("#\n"));
  if (shown.find("\u201C") != std::string_view::npos ||
      shown.find("\u2018") != std::string_view::npos) {
    return "; write straight quotes for the curly ones";
  }
  const std::size_t equals = shown.find('=');
  if (equals == std::string_view::npos) {
    return place.line == 1 && !shown.starts_with('[') ? "; a title needs a '#' before it" : "";
  }
  if (std::ranges::any_of(line.substr(0, equals), [](char c) { return (c & 0x80) != 0; })) {
    return "; a key with Greek letters needs quotes";
  }
  const std::string_view value = shown.substr(equals);
  if (value.find(',') != std::string_view::npos &&
      value.find_first_not_of("= \t+-0123456789,eE") == std::string_view::npos) {
    return "; decimals take a point, and a list brackets";
  }
  return value.find_first_of("\"'") == std::string_view::npos
             ? "; names and expressions need quotes"
             : "";
}

}  // namespace

std::string JobPlace::describe() const {
  return line == 0 ? source->label : fmt::format("{}:{}:{}", source->label, line, column);
}

void JobPlace::refuse(std::string_view message) const {
  throw InputError(fmt::format("{}: {}", describe(), message));
}

JobPlace JobPlace::within_string(std::size_t offset) const {
  if (line == 0) return *this;
  TextCursor cursor(*this);
  const bool escapes = cursor.rest().starts_with('"');
  const bool multiline = cursor.rest().starts_with(R"(""")") || cursor.rest().starts_with("'''");
  cursor.skip(multiline ? 3 : 1);
  if (multiline && cursor.rest().starts_with('\n')) cursor.skip(1);
  for (std::size_t passed = 0;;) {
    if (escapes) cursor.skip_continuations();
    if (passed >= offset) return cursor.place();
    if (escapes && cursor.rest().starts_with('\\')) {
      passed += cursor.skip_escape();
    } else {
      cursor.skip(1);
      ++passed;
    }
  }
}

const JobNode* JobNode::find(std::string_view name) const {
  if (kind != Kind::kTable) return nullptr;
  const auto found = std::ranges::find(items, name, &JobNode::key);
  return found == items.end() ? nullptr : &*found;
}

JobNode* JobNode::find(std::string_view name) {
  return const_cast<JobNode*>(std::as_const(*this).find(name));
}

std::vector<std::string_view> JobNode::keys() const {
  std::vector<std::string_view> names;
  names.reserve(items.size());
  for (const JobNode& item : items) names.emplace_back(item.key);
  return names;
}

JobNode parse_job(const std::shared_ptr<const JobText>& source) {
  const JobPlace start{source, 1, 1};
  try {
    JobNode root = converted(toml::parse(source->text), start);
    root.place = {source};
    return root;
  } catch (const toml::parse_error& error) {
    const JobPlace place = place_of(error.source(), start);
    place.refuse(fmt::format("not valid TOML ({}){}", error.description(), toml_hint(place)));
  }
}

std::optional<JobNode> parse_job_value(std::string_view text, const JobPlace& place) {
  try {
    require_toml_limits(text);
    const toml::table table = toml::parse(fmt::format("value = {}", text));
    if (table.size() == 1) return converted(table.at("value"), place);
  } catch (const toml::parse_error&) {
    return std::nullopt;
  } catch (const InputError&) {
    return std::nullopt;  // It looked like a date, or is nested too deeply.
  }
  return std::nullopt;
}

}  // namespace qestim::detail
