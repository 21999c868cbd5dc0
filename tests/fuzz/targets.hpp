#pragma once

#include <string_view>

// What scripts/fuzz runs, and the unit tests replay on the files in inputs/. Each takes any bytes,
// and throws only for a fault of ours: a refusal is a right answer.

namespace qestim::detail {

/// An expression on the first line, and the values u, v and w on the next.
void fuzz_expression(std::string_view bytes);
/// Every reader of text but that of expressions: tables, outcomes, piped lines and a job's bytes.
void fuzz_table(std::string_view bytes);
void fuzz_npy(std::string_view bytes);
void fuzz_mtx(std::string_view bytes);
/// The bytes as a checkpoint, as one with its checksums put right, and as a single section.
void fuzz_checkpoint(std::string_view bytes);

}  // namespace qestim::detail
