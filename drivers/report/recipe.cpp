// How to reproduce a run.

#include <fmt/format.h>

#include <algorithm>

#include "drivers/formats/text.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

bool has_only(std::string_view text, std::string_view signs) {
  return !text.empty() && std::ranges::all_of(text, [&](char letter) {
    const bool is_letter = (letter >= 'a' && letter <= 'z') || (letter >= 'A' && letter <= 'Z');
    return is_letter || (letter >= '0' && letter <= '9') || signs.find(letter) != std::string::npos;
  });
}

/// One word to a shell, whatever it holds.
std::string shell_word(const std::string& text) {
  if (has_only(text, "_-./=:,+@%")) return text;
  // Bytes that a page cannot show, or a paste would lose, need the quotes that know escapes.
  const bool needs_escapes = printable(text) != text;
  std::string word = needs_escapes ? "$'" : "'";
  for (const char letter : text) {
    const auto byte = static_cast<unsigned char>(letter);
    if (needs_escapes && (byte < ' ' || byte > '~' || letter == '\'' || letter == '\\')) {
      word += fmt::format("\\x{:02x}", byte);
    } else {
      word += letter == '\'' ? std::string("'\\''") : std::string(1, letter);
    }
  }
  return word + '\'';
}

std::string shell_path(const std::string& path) {
  return shell_word(path.starts_with('-') ? "./" + path : path);
}

/// With `in_lines`, as a string of several lines, whose first line break TOML drops.
std::string toml_string(const std::string& text, bool in_lines = false) {
  const std::string quotes(in_lines ? 3 : 1, '"');
  std::string toml = in_lines ? quotes + '\n' : quotes;
  for (std::size_t k = 0; k < text.size(); ++k) {
    const auto byte = static_cast<unsigned char>(text[k]);
    // The second set of control characters.
    const bool is_pair = byte == 0xc2 && static_cast<unsigned char>(text[k + 1]) < 0xa0;
    if (byte == '\t' || (byte == '\n' && in_lines)) {
      toml += byte == '\t' ? "\\t" : "\n";
      continue;
    }
    if (is_pair || byte < ' ' || byte == 0x7f) {
      toml += fmt::format("\\u{:04x}", is_pair ? static_cast<unsigned char>(text[++k]) : byte);
      continue;
    }
    if (byte == '"' || byte == '\\') toml += '\\';
    toml += text[k];
  }
  return toml + quotes;
}

std::string toml_key(const std::string& key) {
  return has_only(key, "_-") ? key : toml_string(key);
}

std::string toml_value(const Json& value) {
  if (value.is_string())
    return toml_string(text_in(value), text_in(value).find('\n') != std::string::npos);
  if (!value.is_structured()) return text_in(value);
  std::string parts;
  for (const auto& [key, part] : value.items()) {
    if (!parts.empty()) parts += ", ";
    parts += (value.is_object() ? toml_key(key) + " = " : "") + toml_value(part);
  }
  return value.is_object() ? "{ " + parts + " }" : '[' + parts + ']';
}

std::string job_as_toml(const Json& job) {
  std::string toml;
  const auto add = [&](const std::string& heading, const Json& table) {
    toml += (toml.empty() ? "" : "\n") + heading + '\n';
    for (const auto& [key, value] : table.items()) {
      toml += fmt::format("{} = {}\n", toml_key(key), toml_value(value));
    }
  };
  for (const auto& [name, table] : job.items()) {
    if (!table.is_array()) {
      add('[' + toml_key(name) + ']', table);
      continue;
    }
    for (const Json& one : table) add("[[" + toml_key(name) + "]]", one);
  }
  return toml;
}

Html command_of(const RunRecord& run) {
  const Json& record = run.record;
  std::filesystem::path job = job_file_of(run);
  const std::string name = job.empty() ? "job" : job.stem().string();
  // Without the list of changes, only the job as it ran is sure to give the same.
  const bool is_whole = record.contains("changes") && !job.empty();
  if (!is_whole) job.replace_filename(name + "-as-run.toml");
  const double ranks = number_in(field(record, "ranks"));
  std::string command = ranks > 1 ? fmt::format("mpirun -n {} ", ranks) : "";
  command += "qestim run " + shell_path(job.string());
  for (const Json& change : field(record, "changes")) {
    if (is_whole) command += " --set " + shell_word(text_in(change));
  }
  command += " --out " + shell_path(name + "-again.out");
  const char* const place =
      job_file_of(run).empty() ? " in the folder of this run, and run there:" : ", and run:";
  const Html advice = is_whole ? Html("From the folder where the run was started:")
                               : "Save the job below as " + tag("code", job.string()) + place;
  return tag("p", advice) + tag("pre id=command", command);
}

}  // namespace

std::filesystem::path job_file_of(const RunRecord& run) {
  const std::string name = text_in(field(run.record, "job_file"));
  return name.starts_with('<') && name.ends_with('>') ? "" : name;
}

Html recipe_of(const RunRecord& run) {
  const auto fact = [&](const char* key) { return text_in(field(run.record, key)); };
  return command_of(run) +
         tag("p", job_file_of(run).empty()
                      ? "The job as it ran. Arrays that it was handed are in qestim-arrays/."
                      : "The job as it ran. Files that it names are found beside the job file.") +
         tag("pre id=job", job_as_toml(run.job)) +
         table_of({"Version", "Seed", "Ranks", "Back end", "Instruction set"},
                  {{"qestim " + fact("version"), fact("seed"), fact("ranks"), fact("backend"),
                    fact("instruction_set")}});
}

}  // namespace qestim::detail::report
