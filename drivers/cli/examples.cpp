#include "drivers/cli/examples.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

struct Example {
  std::string_view name;
  std::string_view text;

  /// The comment on the first line.
  [[nodiscard]] std::string_view description() const {
    const std::string_view line = text.substr(0, text.find('\n'));
    return line.starts_with("# ") ? line.substr(2) : "";
  }
};

constexpr Example kExamples[] = {
#include "embedded_examples.inc"
};

}  // namespace

std::string list_examples() {
  std::size_t width = 0;
  for (const Example& example : kExamples) width = std::max(width, example.name.size());
  std::string list;
  for (const Example& example : kExamples) {
    list += fmt::format("{:{}}  {}\n", example.name, width, example.description());
  }
  return list;
}

bool is_example(std::string_view name) {
  return std::ranges::count(kExamples, name, &Example::name) > 0;
}

std::string_view example_text(std::string_view name) {
  std::string names;
  for (const Example& example : kExamples) {
    if (name == example.name || name == std::string(example.name) + ".toml") return example.text;
    names += fmt::format("{}{}", names.empty() ? "" : ", ", example.name);
  }
  throw InputError(fmt::format("there is no example '{}'; choose from {}", name, names));
}

}  // namespace qestim::detail
