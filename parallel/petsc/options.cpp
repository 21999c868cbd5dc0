#include "parallel/petsc/options.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <algorithm>
#include <cctype>
#include <cstdlib>
#include <filesystem>
#include <iomanip>
#include <sstream>

#include "parallel/petsc/handles.hpp"

namespace qestim::detail {
namespace {

using Words = std::vector<std::string>;
using Options = std::vector<std::pair<std::string, std::string>>;

Words words_of(const char* text) {
  std::istringstream stream(text != nullptr ? text : "");
  Words words;
  for (std::string word; stream >> std::quoted(word);) words.push_back(word);
  return words;
}

/// Names, which PETSc takes in any letter case, with the words that follow them.
Options pair_up(const Words& words) {
  Options options;
  for (std::string word : words) {
    if (word.size() > 1 && word[0] == '-' &&
        std::isalpha(static_cast<unsigned char>(word[1])) != 0) {
      for (char& c : word) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
      options.emplace_back(word, "");
    } else if (!options.empty()) {
      std::string& value = options.back().second;
      value += (value.empty() ? "" : " ") + word;
    }
  }
  return options;
}

Options typed_options(const Words& arguments) {
  Words words = words_of(std::getenv("PETSC_OPTIONS"));
  words.insert(words.end(), arguments.begin(), arguments.end());
  return pair_up(words);
}

Options held_options() {
  char* all = nullptr;
  check_petsc(PetscOptionsGetAll(nullptr, &all));
  const Words words = words_of(all);
  check_petsc(PetscFree(all));
  return pair_up(words);
}

Words named_files(const Options& typed) {
  Words files;
  for (const auto& [name, value] : typed) {
    if (name != "-options_file" && name != "-options_file_yaml") continue;
    files.push_back(value.ends_with(":yaml") ? value.substr(0, value.rfind(':')) : value);
  }
  return files;
}

bool is_readable_file(const std::string& path) {
  std::error_code ignored;
  return ::access(path.c_str(), R_OK) == 0 && !std::filesystem::is_directory(path, ignored);
}

/// The files that PETSc reads without being asked.
Words resource_files() {
  Words files{".petscrc", "petscrc"};
  if (const char* home = std::getenv("HOME")) files.push_back(fmt::format("{}/.petscrc", home));
  std::erase_if(files, [](const std::string& file) { return !is_readable_file(file); });
  return files;
}

}  // namespace

void require_petsc_option_files(const Words& arguments) {
  for (const std::string& file : named_files(typed_options(arguments))) {
    if (is_readable_file(file)) continue;
    throw InputError(fmt::format("cannot read '{}', which -options_file names for PETSc", file));
  }
}

PetscOptionsInForce petsc_options_in_force(const Words& arguments) {
  const Options typed = typed_options(arguments);
  PetscOptionsInForce in_force;
  Words untyped;
  for (const auto& option : held_options()) {
    const auto& [name, value] = option;
    if (name == kOwnPetscOption) continue;
    in_force.values.insert(option);
    if (std::ranges::count(typed, option) > 0) continue;
    untyped.push_back(value.empty() ? name : fmt::format("{} {}", name, value));
  }
  Words files = named_files(typed);
  if (!in_force.values.contains("-skip_petscrc")) {
    std::ranges::copy(resource_files(), std::back_inserter(files));
  }
  if (!untyped.empty() && !files.empty()) {
    in_force.warnings.push_back(
        fmt::format("PETSc took options from a file ({}), and they may change the results: {}",
                    fmt::join(files, ", "), fmt::join(untyped, " ")));
  }
  return in_force;
}

bool has_petsc_option(std::string_view prefix) {
  return std::ranges::any_of(held_options(),
                             [&](const auto& option) { return option.first.starts_with(prefix); });
}

Words unread_petsc_options() {
  PetscInt count = 0;
  char** names = nullptr;
  char** values = nullptr;
  check_petsc(PetscOptionsLeftGet(nullptr, &count, &names, &values));
  Words unread;
  for (PetscInt i = 0; i < count; ++i) {
    // These are read only as PETSc ends.
    const std::string_view name = names[i];
    if (name.starts_with("log_") || name.starts_with("options_") || name.starts_with("malloc_") ||
        name == "memory_view" || name == "citations") {
      continue;
    }
    unread.push_back("-" + std::string(name));
  }
  check_petsc(PetscOptionsLeftRestore(nullptr, &count, &names, &values));
  return unread;
}

}  // namespace qestim::detail
