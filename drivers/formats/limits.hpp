#pragma once

#include <cstddef>
#include <cstdint>

// How large a job and its files may be. docs/limits.md states these, and those of expressions.

namespace qestim::detail {

constexpr std::size_t kMostJobBytes = 64'000'000;
/// A value of a job takes some hundred bytes; in an array file it takes twenty.
constexpr std::size_t kMostJobValues = 4'000'000;
/// Of the brackets round a value, and of the parts of a dotted key.
constexpr int kDeepestJobNesting = 32;
/// Keeps the count of a file's entries within the 32-bit indices of sparse matrices.
constexpr std::size_t kMostFileBytes = 2'000'000'000;

/// Leaves room for 64 entries a row under those indices.
constexpr std::int64_t kMostLevels = 1 << 25;
constexpr std::int64_t kMostSteps = 1'000'000'000;
constexpr std::int64_t kMostSegments = 100'000'000;
/// Of a sequence: one repeat, those inside each other, the items once those that use the name of an
/// `each` are written out, and all that a repeat plays.
constexpr std::int64_t kMostRepeats = 1'000'000'000;
constexpr int kDeepestRepeats = 8;
constexpr std::int64_t kMostWrittenItems = 1'000'000;
constexpr double kMostPlayedItems = 1e10;
constexpr int kMostBaths = 32;
constexpr std::int64_t kMostAxisPoints = 100'000'000;
constexpr std::int64_t kMostGridPoints = 1'000'000'000'000;
constexpr std::int64_t kFewestParticles = 200;
constexpr std::int64_t kMostParticles = 100'000'000;
/// The corners of their ranges are numbered by a double.
constexpr std::int64_t kMostSampledUnknowns = 50;
/// The combinations of settings that a round chooses from.
constexpr std::int64_t kMostSettings = 100'000;
constexpr std::size_t kMostSweepPoints = 10'000'000;

}  // namespace qestim::detail
