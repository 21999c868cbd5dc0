#pragma once

#include "drivers/formats/json.hpp"
#include "drivers/tasks/evaluate/request.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// Stores a quantity that is an operator, and returns the name of its file.
std::string write_operator_files(Quantity quantity, const StateJet& state, Basis basis,
                                 TaskOutput& output);

/// The columns that a quantity has in trace.csv, and their values. A matrix is laid out row by
/// row, and a complex one as its real part and then its imaginary part.
[[nodiscard]] std::vector<std::string> trace_names(Quantity quantity,
                                                   const EvaluateRequest& request);
[[nodiscard]] RealVector trace_values(Quantity quantity, const Matrix& value);

/// The state of identical qubits: a file for each block of total spin. Returns their names.
[[nodiscard]] Json write_block_files(const StateJet& state, const SharedBlocks& blocks,
                                     TaskOutput& output);

}  // namespace qestim::detail
