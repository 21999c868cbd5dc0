#include "core/steppers/faber_cost.hpp"

#include <algorithm>
#include <limits>
#include <set>

#include "core/bands/band_operators.hpp"
#include "core/numerics/progress.hpp"
#include "core/steppers/rotating_frame.hpp"

namespace qestim::detail {
namespace {

constexpr double kUnbounded = std::numeric_limits<double>::infinity();

/// Takes in the discs of a map's rows.
class Discs {
 public:
  Discs(const Superoperator& map, const Layout& layout)
      : map_(map), transpose_(transposed(map)), layout_(layout) {}

  void add_rows(Index first, Index last) {
    const RealSparseMatrix rows = real_rows(map_, layout_, first, last);
    const RealSparseMatrix columns = real_rows(transpose_, layout_, first, last);
    const RealSparseMatrix symmetric = rows + columns;
    const RealSparseMatrix antisymmetric = rows - columns;
    for (Index row = 0; row < last - first; ++row) {
      const double centre = symmetric.coeff(row, first + row) / 2;
      const double radius = half_row_sum(symmetric, row) - std::abs(centre);
      extents_[0] = std::max(extents_[0], radius - centre);
      extents_[1] = std::max(extents_[1], radius + centre);
      extents_[2] = std::max(extents_[2], half_row_sum(antisymmetric, row));
    }
  }

  /// To the left, to the right and upwards.
  [[nodiscard]] std::span<double> extents() { return extents_; }

  [[nodiscard]] NumericalRange range() const {
    const double norm = norm_bound(map_, layout_);
    return {-std::min(extents_[0], norm), std::min(extents_[1], norm), std::min(extents_[2], norm)};
  }

 private:
  static double half_row_sum(const RealSparseMatrix& matrix, Index row) {
    double sum = 0;
    for (RealSparseMatrix::InnerIterator entry(matrix, row); entry; ++entry) {
      sum += std::abs(entry.value());
    }
    return sum / 2;
  }

  const Superoperator& map_;
  Superoperator transpose_;
  Layout layout_;
  std::array<double, 3> extents_{-kUnbounded, -kUnbounded, 0};
};

/// The entries that one chunk has at one order.
double entries_of_chunk(const Generator& generator, Index order, Index first, Index last) {
  std::set<Index> starts;
  for (const Generator::Term& term : generator.terms()) {
    const RealSparseMatrix rows = real_rows(term.jet[order], generator.layout(), first, last);
    for (Index lane = 0; lane < rows.rows(); ++lane) {
      for (RealSparseMatrix::InnerIterator entry(rows, lane); entry; ++entry) {
        starts.insert(entry.col() - lane);
      }
    }
  }
  return static_cast<double>(starts.size());
}

/// Whether its entries differ all along, as a large spin's do and those of many qubits do not.
bool has_many_values(const Operator& whole) {
  constexpr Index kSamples = 64;
  if (whole.stored() == nullptr || whole.stored()->nonZeros() < kSamples / 2) return false;
  const SparseMatrix& op = *whole.stored();
  std::set<double> values;
  for (Index i = 0; i < kSamples; ++i) {
    const SparseMatrix::InnerIterator first(op, op.rows() * i * i / (kSamples * kSamples));
    if (first) values.insert(std::norm(first.value()));
  }
  return std::ssize(values) > kSamples / 4;
}

/// The entries of a chunk, at one order, whose values no other chunk has. On a density matrix, an
/// operator from one side alone repeats its values in every row or column, but for its diagonal.
double own_slots_of_chunk(const Generator& generator, Index order, double entries) {
  double slots = 0;
  const auto d = static_cast<double>(generator.layout().dimension);
  for (const Generator::Term& term : generator.terms()) {
    for (const Sandwich& part : term.jet[order]) {
      if (!has_many_values(part.left)) continue;
      if (generator.layout().ket) return entries;
      slots +=
          part.right.rows() == 0 ? 1 : part.left.entries() * part.right.entries() / (d * d) / 2;
    }
  }
  return std::min(slots, entries);
}

}  // namespace

std::vector<NumericalRange> numerical_ranges(const std::vector<Generator::Term>& terms,
                                             const Layout& layout, const Partition& partition) {
  constexpr Index kRowsAtOnce = 1024;
  const auto [first, last] = partition.own_coordinates(layout.size());
  std::vector<NumericalRange> ranges;
  for (const Generator::Term& term : terms) {
    Discs discs(term.jet[0], layout);
    for (Index row = first; row < last; row += kRowsAtOnce) {
      Progress::stay();
      discs.add_rows(row, std::min(last, row + kRowsAtOnce));
    }
    partition.take_largest(discs.extents());
    ranges.push_back(discs.range());
  }
  return ranges;
}

void FaberCost::count_chunks(const Generator& generator, std::span<const Index> starts) {
  const Layout& layout = generator.layout();
  for (const Index first : starts) {
    for (Index order = 0; order <= layout.unknowns; ++order) {
      (order == 0 ? shared_entries_ : other_entries_) +=
          entries_of_chunk(generator, order, first, std::min(layout.size(), first + kChunk)) *
          chunks_ / static_cast<double>(starts.size());
    }
  }
  for (Index order = 0; order <= layout.unknowns; ++order) {
    const double entries = order == 0 ? shared_entries_ : other_entries_ / (orders_ - 1);
    slots_ += chunks_ * own_slots_of_chunk(generator, order, entries / chunks_);
  }
}

FaberCost::FaberCost(const Generator& generator, bool skips) {
  constexpr Index kSamples = 24;
  const Layout& layout = generator.layout();
  const Index size = layout.size();
  chunks_ = std::ceil(static_cast<double>(size) / kChunk);
  orders_ = static_cast<double>(1 + layout.unknowns);
  std::vector<Index> starts;
  starts.reserve(kSamples);
  for (Index i = 0; i < kSamples; ++i) starts.push_back(size * (2 * i + 1) / (2 * kSamples));
  if (is_banded(generator.terms(), layout)) {
    const BandCount taps = count_bands(generator.terms(), layout);
    band_product_ = double(size) * (0.9 * (taps.shared * orders_ + taps.others) + 4 * orders_) +
                    60 * double(layout.dimension) * (taps.shared + taps.others);
    skips_ = skips;
    // The total spin and its direction both spread as the root of the number of qubits.
    if (skips && layout.blocks)
      share_of_blocks_ = std::min(1.0, 200 / double(layout.blocks->qubits()));
  } else {
    count_chunks(generator, starts);
  }
  // The coherence between the first level and the last is often the fastest.
  starts.push_back((layout.blocks ? layout.blocks->rows(0) : layout.dimension) - 1);
  // The deepest tiers decay fastest, and are coupled most strongly.
  for (Index back = 1; back < std::min<Index>(layout.tiers, 3); ++back) {
    starts.push_back(size - back * layout.tier_size() + layout.dimension - 1);
  }
  for (const Generator::Term& term : RotatingFrame::suits(generator.terms(), layout)
                                         ? RotatingFrame(generator.terms(), layout).terms
                                         : generator.terms()) {
    Discs discs(term.jet[0], layout);
    for (const Index first : starts) discs.add_rows(first, std::min(size, first + kChunk));
    ranges_.push_back(discs.range());
  }
}

double FaberCost::cost(std::span<const double> reach, double pieces) const {
  constexpr int kMostDegree = 4096;
  constexpr double kPlanningCost = 2e4;
  constexpr double kMostReach = 1e12;
  if (pieces == 0) return 0;
  NumericalRange range;
  for (std::size_t k = 0; k < ranges_.size(); ++k) range.add(reach[k] / pieces, ranges_[k]);
  if (!(range.highest - range.lowest + range.height < kMostReach)) return kUnbounded;
  double product = has_bands()
                       ? band_product_ * share_of_blocks_
                       : 3 * (shared_entries_ * orders_ + other_entries_) + 10 * chunks_ * orders_;
  // Coherences that decay by more than this are soon left out. Dephasing grows as the square of the
  // distance from the diagonal.
  constexpr double kLongestDecay = 3000;
  if (const double decay = -range.lowest * pieces; skips_ && decay > kLongestDecay) {
    product *= std::min(1.0, 2 * std::sqrt(kLongestDecay / decay));
    range.lowest = -kLongestDecay / pieces;
  }
  return pieces * (kPlanningCost +
                   (2 + faber_series(range, skips_ ? 160 : kMostDegree).products()) * product);
}

double FaberCost::matrix_bytes() const {
  // The table that finds equal slots is freed, but mostly stays with the process.
  constexpr double kMostRemembered = 1 << 17;
  return 9 * entries() + 70 * slots_ + 60 * std::min(slots_, kMostRemembered);
}

}  // namespace qestim::detail
