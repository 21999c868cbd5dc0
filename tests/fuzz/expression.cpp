#include <algorithm>

#include "core/expressions/evaluator.hpp"
#include "tests/fuzz/promises.hpp"
#include "tests/fuzz/targets.hpp"

namespace qestim::detail {
namespace {

std::shared_ptr<const formula::Syntax> take_expression(std::string_view& lines) {
  const std::string_view text = lines.substr(0, lines.find('\n'));
  lines.remove_prefix(std::min(text.size() + 1, lines.size()));
  const auto place = [size = text.size()](std::size_t offset) {
    require_promise(offset <= size, "a place is within its expression");
    return std::to_string(offset);
  };
  return std::make_shared<formula::Syntax>(
      formula::parse(text, std::make_shared<formula::Origin>(formula::Origin{"fuzz", place})));
}

formula::Definitions fuzzed_definitions(std::string_view lines) {
  formula::Definitions definitions;
  for (const char* name : {"u", "v", "w"}) {
    if (!lines.empty()) definitions.values[name] = take_expression(lines);
  }
  std::string_view truths = "0.7\n0";
  definitions.unknowns = {"x", "y"};
  for (const std::string& name : definitions.unknowns) {
    definitions.values[name] = take_expression(truths);
  }
  definitions.load = [](const std::string&) -> SparseMatrix { throw InputError("no such file"); };
  definitions.memory_bytes = 1e6;
  return definitions;
}

void try_expression(const formula::Syntax& syntax, const formula::Definitions& definitions) {
  formula::Evaluator evaluator(definitions);
  const formula::Array array = evaluator.as_array(evaluator.evaluate(syntax), 1);
  const TimedOperator result = evaluator.timed_operator(array, syntax.position);
  for (const auto& [factor, matrix] : result.terms) {
    require_promise(matrix.value.rows() == array.rows && matrix.value.cols() == array.cols,
                    "all terms have one shape");
    require_promise(matrix.value.is_finite(), "every entry is finite");
    if (factor) require_promise(!std::isnan(std::abs(factor(0.3).value)), "factors are numbers");
  }
}

}  // namespace

void fuzz_expression(std::string_view bytes) {
  const Site qubit{Site::Kind::kSpin, 2};
  const Site boson{Site::Kind::kBoson, 3};
  allowing_refusal([&] {
    const auto syntax = take_expression(bytes);
    formula::Definitions definitions = fuzzed_definitions(bytes);
    for (const Space& space : {Space{qubit}, Space{boson}, Space{qubit, boson}}) {
      definitions.space = space;
      allowing_refusal([&] { try_expression(*syntax, definitions); });
    }
  });
}

}  // namespace qestim::detail
