#include "drivers/cli/petsc_options.hpp"

#include <cctype>

namespace qestim::detail {
namespace {

bool starts_as_name(const std::string& word) {
  return word.size() > 1 && word[0] == '-' &&
         std::isalpha(static_cast<unsigned char>(word[1])) != 0;
}

}  // namespace

std::vector<std::string> take_petsc_options(std::vector<std::string>& arguments) {
  std::vector<std::string> own;
  std::vector<std::string> taken;
  if (arguments.empty() || (arguments[0] != "run" && arguments[0] != "check")) return taken;
  bool may_be_value = false;
  for (std::size_t i = 0; i < arguments.size(); ++i) {
    const std::string& word = arguments[i];
    const bool is_our_value = i > 0 && (arguments[i - 1] == "--out" ||
                                        arguments[i - 1] == "--set" || arguments[i - 1] == "--");
    // The underscore keeps a slip such as -force a usage error.
    const bool is_option = !is_our_value && starts_as_name(word) &&
                           (word.find('_') != std::string::npos || word == "-info");
    const bool is_value = may_be_value && !starts_as_name(word) && !word.starts_with("--") &&
                          !word.ends_with(".toml");
    (is_option || is_value ? taken : own).push_back(word);
    may_be_value = is_option;
  }
  arguments = std::move(own);
  return taken;
}

}  // namespace qestim::detail
