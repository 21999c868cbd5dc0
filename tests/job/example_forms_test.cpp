// Every example job, saved and spelt in other ways, is the same job.

#include <iconv.h>

#include <nlohmann/json.hpp>

#include "core/model/inspection.hpp"
#include "drivers/formats/text_decoding.hpp"
#include "tests/job/scratch_job.hpp"
#include "tests/model/equation.hpp"

namespace qestim::detail {
namespace {

std::string replaced(std::string text, std::string_view from, std::string_view to) {
  for (std::size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size()) {
    text.replace(at, from.size(), to);
  }
  return text;
}

/// By the C library, which shares no code with our decoder.
std::string encoded(std::string text, const std::string& encoding) {
  std::string bytes(4 * text.size(), 0);
  char* from = text.data();
  char* to = bytes.data();
  std::size_t unread = text.size();
  std::size_t room = bytes.size();
  iconv_t converter = iconv_open((encoding + "//TRANSLIT").c_str(), "UTF-8");
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  EXPECT_EQ(unread, 0U) << encoding;
  return bytes.substr(0, bytes.size() - room);
}

std::map<std::string, std::string> saved_forms(const std::string& text) {
  const std::string windows = replaced(text, "\n", "\r\n");
  std::map<std::string, std::string> forms{
      {"mark", "\uFEFF" + windows},
      {"returns", replaced(text, "\n", "\r")},
      {"blank lines", "\n \n" + replaced(text, "\n[", "\n\t\n\n[") + "\n\n"},
      {"tabs", replaced(text, "\nkind = ", "\n\tkind\t=\t")},
      {"pasted", replaced(replaced(text, "\nkind = ", "\nkind\u00A0=\u00A0"), "= [-", "= [\u2212")},
      {"Western", encoded("# Gr\u00F6\u00DFe in \u00B5s \u2013 \u20AC\n" + windows, "CP1252")},
      {"Cyrillic", encoded("# \u041E\u043F\u044B\u0442\n" + windows, "CP1251")},
      {"Japanese", encoded("# \u6E2C\u5B9A\u8868\n" + windows, "CP932")}};
  for (const std::string wide : {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"}) {
    forms[wide] = encoded("\uFEFF# \U0001F52C\n" + windows, wide);
    if (wide.starts_with("UTF-16")) forms[wide + " without a mark"] = encoded(windows, wide);
  }
  return forms;
}

/// With the powers, units and minus signs of Python and of papers.
std::string respelled(std::string expression) {
  const std::pair<const char*, const char*> changes[] = {
      {"^", "**"}, {"-i*", "-1j*"}, {"(i*", "(1j*"}, {"-", "\u2212"}, {"*pi", "*\u03C0"}};
  for (const auto& [from, to] : changes) expression = replaced(expression, from, to);
  return expression;
}

Matrix hamiltonian_sample(const Model& model) {
  const SparseJet jet =
      sample_operator(equation_of(model).hamiltonian, model.dimension, model.unknowns.size(), 0.3)
          .jet.whole();
  const Vector probe = Vector::LinSpaced(model.dimension, 1, 2);
  return (jet.derivatives.empty() ? jet.value : SparseMatrix(jet.value + jet.derivatives[0])) *
         probe;
}

class ExampleForms : public ScratchJob {
 protected:
  /// Calls `test` with the text of each example, which is also the scratch job.
  template <class Test>
  void for_each_example(const Test& test) const {
    const std::filesystem::path examples = QESTIM_SOURCE_DIR "/examples";
    copy(examples, folder(), std::filesystem::copy_options::recursive);
    int count = 0;
    for (const auto& file : std::filesystem::recursive_directory_iterator(examples)) {
      if (file.path().extension() != ".toml") continue;
      SCOPED_TRACE(file.path().string());
      const std::string text = read_file_bytes(file.path());
      write("job.toml", text);
      test(text);
      ++count;
    }
    EXPECT_GE(count, 20);
  }
};

TEST_F(ExampleForms, SurviveEveryEncoding) {
  for_each_example([&](const std::string& text) {
    const nlohmann::ordered_json clean = job().as_json();
    for (const auto& [name, bytes] : saved_forms(text)) {
      write("job.toml", bytes);
      EXPECT_TRUE(job().as_json() == clean) << name;
    }
  });
}

TEST_F(ExampleForms, SurviveOtherSpellings) {
  for_each_example([&](const std::string&) {
    const nlohmann::ordered_json tables = job().as_json().flatten();
    std::vector<std::string> changes;
    for (const auto& [path, value] : tables.items()) {
      if (path.starts_with("/task") || !value.is_string()) continue;
      const std::string text = value.get<std::string>();
      if (respelled(text) == text || path.starts_with("/sweep") || text.ends_with(".csv")) continue;
      changes.push_back(replaced(path.substr(1), "/", ".") + "='''" + respelled(text) + "'''");
    }
    if (changes.empty()) return;
    const Model clean = job().setup(0, 1e12).model;
    const Model other = job(changes).setup(0, 1e12).model;
    EXPECT_EQ(other.duration, clean.duration);
    EXPECT_TRUE(other.probe.rho == clean.probe.rho);
    EXPECT_TRUE(hamiltonian_sample(other) == hamiltonian_sample(clean));
  });
}

TEST_F(ExampleForms, KeepGreekNamesInAGreekCodePage) {
  const std::string greek =
      replaced(replaced(std::string(kQubitJob), "omega =", "'omega' ="), "omega", "\u03C9");
  for (const std::string encoding : {"UTF-8", "UTF-16", "CP1253"}) {
    write("job.toml", encoded(greek, encoding));
    const auto result = setup();
    EXPECT_THAT(result.model.unknowns, testing::ElementsAre("\u03C9"));
    EXPECT_EQ(equation_of(result.model)
                  .hamiltonian.terms.at(0)
                  .matrix.derivatives[0]
                  .whole()
                  ->coeff(1, 1),
              -0.5);
    EXPECT_EQ(result.warnings.size(), encoding == "CP1253" ? 1U : 0U);
  }
  write("job.toml", encoded(greek, "GBK"));
  EXPECT_THAT(refusal(), testing::HasSubstr("not UTF-8"));
}

TEST_F(ExampleForms, KeepAccentsInFileNames) {
  write("\u00E9tat.csv", "0\n1");
  edit("ket(0) + ket(1)", "\xE9tat.csv");
  EXPECT_EQ(setup().model.probe.rho(1, 0), 1.0);
}

}  // namespace
}  // namespace qestim::detail
