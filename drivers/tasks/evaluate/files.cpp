#include "drivers/tasks/evaluate/files.hpp"

#include <fmt/format.h>

#include "core/blocks/block_state.hpp"
#include "core/bounds/unchecked.hpp"
#include "core/information/eigenframe.hpp"

namespace qestim::detail {
namespace {

/// `leading` is the shape without the two axes of the operators.
void write_operators(const std::string& name, std::vector<Index> leading,
                     std::span<const Matrix> operators, TaskOutput& output) {
  const Index d = operators[0].rows();
  std::vector<Complex> values(operators.size() * d * d);
  for (std::size_t k = 0; k < operators.size(); ++k) {
    Eigen::Map<Matrix>(&values[k * d * d], d, d) = operators[k].transpose();
  }
  leading.insert(leading.end(), {d, d});
  output.write_npy(name, leading, std::span<const Complex>(values));
}

/// The phases of the eigenvectors are arbitrary, so operators in their basis need them beside.
void write_eigenbasis(const StateJet& state, TaskOutput& output) {
  Eigenframe frame;
  frame.assign(as_density(state));
  output.write_npy("eigenvalues.npy", {frame.size()},
                   std::span<const double>(frame.values.data(), frame.size()));
  write_operators("eigenvectors.npy", {}, {&frame.vectors, 1}, output);
}

}  // namespace

std::string write_operator_files(Quantity quantity, const StateJet& state, Basis basis,
                                 TaskOutput& output) {
  std::string file = name_of(quantity) + ".npy";
  const Index unknowns = std::ssize(state.drho);
  if (quantity == Quantity::kState) {
    const StateJet density = as_density(state);
    write_operators(file, {}, {&density.rho, 1}, output);
    if (unknowns > 0) write_operators("state_derivatives.npy", {unknowns}, density.drho, output);
    return file;
  }
  const Logarithmic side = quantity == Quantity::kRld ? Logarithmic::kRight : Logarithmic::kLeft;
  const Logarithmic kind = quantity == Quantity::kSld ? Logarithmic::kSymmetric : side;
  write_operators(file, {unknowns}, logarithmic_derivatives(state, kind, basis), output);
  if (basis == Basis::kEigen) write_eigenbasis(state, output);
  return file;
}

Json write_block_files(const StateJet& state, const SharedBlocks& blocks, TaskOutput& output) {
  const StateJet all = packed(state, blocks);
  Json files = Json::array();
  for (Index block = 0; block < blocks->count(); ++block) {
    const StateJet part = block_of(all, block);
    const std::string file = fmt::format("state_block{}.npy", block);
    write_operators(file, {}, {&part.rho, 1}, output);
    files.push_back(file);
    if (part.drho.empty()) continue;
    write_operators(fmt::format("state_derivatives_block{}.npy", block), {std::ssize(part.drho)},
                    part.drho, output);
  }
  return files;
}

std::vector<std::string> trace_names(Quantity quantity, const EvaluateRequest& request) {
  const std::vector<std::string>& unknowns = request.unknowns;
  const QuantityForm form = form_of(quantity);
  if (form == QuantityForm::kFile) return {};
  std::vector<std::string> names;
  if (form == QuantityForm::kSensitivities && request.wanted().size() > 1) {
    for (const Index a : request.wanted())
      names.push_back(fmt::format("{}[{}]", name_of(quantity), unknowns[a]));
    return names;
  }
  const bool is_complex = form == QuantityForm::kComplexMatrix;
  if (unknowns.size() == 1 || (!is_complex && form != QuantityForm::kRealMatrix)) {
    return {name_of(quantity)};
  }
  for (const char* part : is_complex ? std::vector{".re", ".im"} : std::vector{""}) {
    for (const std::string& row : unknowns) {
      for (const std::string& column : unknowns) {
        names.push_back(fmt::format("{}{}[{}][{}]", name_of(quantity), part, row, column));
      }
    }
  }
  return names;
}

RealVector trace_values(Quantity quantity, const Matrix& value) {
  if (form_of(quantity) == QuantityForm::kSensitivities) return value.diagonal().real();
  const bool is_complex = form_of(quantity) == QuantityForm::kComplexMatrix && value.size() > 1;
  const Vector entries = value.transpose().reshaped();
  RealVector values(entries.size() * (is_complex ? 2 : 1));
  values.head(entries.size()) = entries.real();
  if (is_complex) values.tail(entries.size()) = entries.imag();
  return values;
}

}  // namespace qestim::detail
