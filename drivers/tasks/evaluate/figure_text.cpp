#include "drivers/tasks/evaluate/figure_text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "drivers/formats/text.hpp"
#include "drivers/tasks/evaluate/files.hpp"

namespace qestim::detail {
namespace {

std::string matrix_in_words(const Matrix& value) {
  std::vector<std::string> rows;
  for (Index i = 0; i < value.rows(); ++i) {
    std::vector<std::string> entries;
    for (const Complex z : value.row(i)) {
      entries.push_back(z.imag() == 0 ? fmt::format("{:.6g}", z.real())
                                      : fmt::format("{:.6g}{:+.6g}i", z.real(), z.imag()));
    }
    if (value.size() == 1) return entries[0];
    rows.push_back(fmt::format("[{}]", fmt::join(entries, ", ")));
  }
  return fmt::format("[{}]", fmt::join(rows, ", "));
}

}  // namespace

std::string figure_in_words(Quantity quantity, const Figure& figure) {
  if (figure.error) {
    return fmt::format("{} +- {}", to_digits_of(figure.value(0, 0).real(), *figure.error),
                       to_digits_of(*figure.error, *figure.error));
  }
  const bool is_list = form_of(quantity) == QuantityForm::kSensitivities && figure.value.size() > 1;
  if (!is_list) return matrix_in_words(figure.value);
  return fmt::format("[{:.6g}]", fmt::join(trace_values(quantity, figure.value), ", "));
}

Json figure_as_json(Quantity quantity, const Matrix& value) {
  if (form_of(quantity) == QuantityForm::kSensitivities) {
    const RealVector list = trace_values(quantity, value);
    return json_list({list.begin(), list.end()});
  }
  if (form_of(quantity) == QuantityForm::kComplexMatrix) return to_json(value);
  if (form_of(quantity) == QuantityForm::kRealMatrix) return to_json(RealMatrix(value.real()));
  return to_json(value(0, 0).real());
}

}  // namespace qestim::detail
