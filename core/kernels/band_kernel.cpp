#include "core/kernels/band_kernel.hpp"

#include <cmath>
#include <tuple>
#include <utility>
#include <vector>

#include "core/kernels/flush_to_zero.hpp"
#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/band_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

using Run = PackOf<double, kBandLanes>;

/// A tap within one row: its factor is scale * conj(right) + shift.
struct RowTap {
  const double* in;
  std::ptrdiff_t width;
  const double* right_real;
  const double* right_imaginary;
  double scale[2];
  double shift[2];

  template <class P>
  HWY_INLINE void factor_at(int column, P& real, P& imaginary) const {
    const P x = P::load(right_real + column, 0);
    const P y = P::load(right_imaginary + column, 0);
    real = P::all(shift[0]);
    imaginary = P::all(shift[1]);
    real.add_product(P::all(scale[0]), x);
    real.add_product(P::all(scale[1]), y);
    imaginary.add_product(P::all(scale[1]), x);
    imaginary.subtract_product(P::all(scale[0]), y);
  }
};

/// Returns false if the tap is zero in this row. It leaves `in` and `width`.
HWY_INLINE bool place_tap(const BandView& view, const BandTap& tap, int row, RowTap& placed) {
  const int first = view.block_starts[view.rows[row].block];
  const double x = tap.left.real != nullptr ? tap.left.real[row] : tap.left.is_given() ? 0 : 1;
  const double y = tap.left.imaginary != nullptr ? tap.left.imaginary[row] : 0;
  placed.right_real = tap.right.real != nullptr ? tap.right.real + first
                      : tap.right.is_given()    ? view.zeros
                                                : view.ones;
  placed.right_imaginary =
      tap.right.imaginary != nullptr ? tap.right.imaginary + first : view.zeros;
  placed.scale[0] = tap.is_sum ? 1 : tap.weight.real() * x - tap.weight.imag() * y;
  placed.scale[1] = tap.is_sum ? 0 : tap.weight.real() * y + tap.weight.imag() * x;
  placed.shift[0] = tap.is_sum ? x : 0;
  placed.shift[1] = tap.is_sum ? y : 0;
  return placed.scale[0] != 0 || placed.scale[1] != 0;
}

/// The taps of one map in one row, by whether their factor is real, imaginary or neither. For the
/// first two it is scale[0] * right_real, or i times that.
class RowTaps {
 public:
  explicit RowTaps(std::span<const BandTap> taps) : taps_(taps), room_(3 * taps.size()) {}

  HWY_INLINE void place(const BandView& view, int row, const double* in) {
    for (std::size_t kind = 0; kind < 3; ++kind) ends_[kind] = begin(kind);
    const int block = view.rows[row].block;
    furthest = in;
    for (const BandTap& tap : taps_) {
      RowTap placed;
      if (!place_tap(view, tap, row, placed)) continue;
      const BandRow& source = view.rows[view.block_starts[block + tap.blocks] + row -
                                        view.block_starts[block] + tap.down];
      placed.in = in + (source.origin + tap.across);
      placed.width = source.width;
      furthest = placed.in;
      const bool is_plain = !tap.is_sum &&
                            (tap.right.real == nullptr || tap.right.imaginary == nullptr) &&
                            (placed.scale[0] == 0 || placed.scale[1] == 0);
      if (!is_plain) {
        *ends_[2]++ = placed;
        continue;
      }
      if (tap.right.imaginary != nullptr) {
        placed.right_real = placed.right_imaginary;
        placed.scale[0] = std::exchange(placed.scale[1], -placed.scale[0]);
      }
      const bool is_imaginary = placed.scale[0] == 0;
      if (is_imaginary) placed.scale[0] = placed.scale[1];
      *ends_[is_imaginary ? 1 : 0]++ = placed;
    }
  }

  /// Adds the images of `kCount` orders from `order` on to the real and imaginary parts in `sums`.
  template <int kCount, class P>
  HWY_INLINE void add(std::ptrdiff_t order, int column, P* sums) const {
    const auto plane = [&](const RowTap* tap, int k) HWY_ATTR {
      return P::load(tap->in + (2 * order * tap->width + column) + k * tap->width, 0);
    };
    for (const RowTap* tap = begin(0); tap != ends_[0]; ++tap) {
      const P factor = P::all(tap->scale[0]).times(P::load(tap->right_real + column, 0));
      for (int k = 0; k < 2 * kCount; ++k) sums[k].add_product(factor, plane(tap, k));
    }
    for (const RowTap* tap = begin(1); tap != ends_[1]; ++tap) {
      const P factor = P::all(tap->scale[0]).times(P::load(tap->right_real + column, 0));
      for (int k = 0; k < 2 * kCount; k += 2) {
        sums[k].subtract_product(factor, plane(tap, k + 1));
        sums[k + 1].add_product(factor, plane(tap, k));
      }
    }
    for (const RowTap* tap = begin(2); tap != ends_[2]; ++tap) {
      P real;
      P imaginary;
      tap->factor_at(column, real, imaginary);
      for (int k = 0; k < 2 * kCount; k += 2) {
        const P x = plane(tap, k);
        const P y = plane(tap, k + 1);
        sums[k].add_product(real, x);
        sums[k].subtract_product(imaginary, y);
        sums[k + 1].add_product(real, y);
        sums[k + 1].add_product(imaginary, x);
      }
    }
  }

  const double* furthest = nullptr;

 private:
  [[nodiscard]] const RowTap* begin(std::size_t kind) const {
    return room_.data() + kind * taps_.size();
  }
  [[nodiscard]] RowTap* begin(std::size_t kind) { return room_.data() + kind * taps_.size(); }

  std::span<const BandTap> taps_;
  std::vector<RowTap> room_;
  RowTap* ends_[3] = {};
};

/// Rows are too short for the processor to foresee, but they follow each other in memory.
struct Lookahead {
  static constexpr std::ptrdiff_t kDistance = 1024;

  /// `furthest` is what the last tap reads in the row, which no earlier row has.
  HWY_INLINE void start(const BandRow& row, const Recurrence& step, const double* furthest) {
    streams[0] = step.base + (row.origin + row.from);
    streams[1] = step.older + (row.origin + row.from);
    streams[2] = furthest + row.from;
    place = kDistance;
  }

  template <int kRuns>
  HWY_INLINE void fetch() {
    for (int run = 0; is_needed && run < kRuns; ++run, place += kBandLanes) {
      for (const double* const stream : streams) __builtin_prefetch(stream + place);
    }
  }

  bool is_needed;
  const double* streams[3] = {};
  std::ptrdiff_t place = 0;
};

/// Orders go in pairs, which share the factors of L.
template <int kCount, class P>
HWY_INLINE void recur_at(const BandRow& row, int column, std::span<const RowTaps> maps,
                         std::ptrdiff_t order, bool is_transposed, const Recurrence& step) {
  P sums[2 * kCount];
  for (P& sum : sums) sum = P::all(0);
  if (is_transposed) {
    for (std::ptrdiff_t a = 1; order == 0 && a < std::ssize(maps); ++a)
      maps[a].add<1>(a, column, sums);
  } else {
    if (order > 0) maps[order].add<1>(0, column, sums);
    if constexpr (kCount == 2) maps[order + 1].add<1>(0, column, sums + 2);
  }
  maps[0].add<kCount>(order, column, sums);
  for (int k = 0; k < 2 * kCount; ++k) {
    const std::ptrdiff_t at = row.origin + (2 * order + k) * row.width + column;
    P result = P::all(step.weights[3]).times(P::load(step.base + at, 0));
    result.add_product(P::all(step.weights[2]), P::load(step.older + at, 0));
    result.add_product(P::all(step.weights[1]), P::load(step.in + at, 0));
    result.add_product(P::all(step.weights[0]), sums[k]);
    result.store(step.out + at, 0);
  }
}

template <int kCount>
HWY_INLINE void recur_row(const BandRow row, std::span<const RowTaps> maps, std::ptrdiff_t order,
                          bool is_transposed, const Recurrence& step, Lookahead& ahead) {
  int column = row.from;
  // Where the registers hold the sums of two runs.
  if constexpr (Run::kVectorLanes == kBandLanes) {
    for (; column + kBandLanes < row.to; column += 2 * kBandLanes) {
      ahead.fetch<4 * kCount>();
      recur_at<kCount, PackOf<double, 2 * kBandLanes>>(row, column, maps, order, is_transposed,
                                                       step);
    }
  }
  for (; column < row.to; column += kBandLanes) {
    ahead.fetch<2 * kCount>();
    recur_at<kCount, Run>(row, column, maps, order, is_transposed, step);
  }
}

void run_band_recur(const BandView& view, std::span<const std::span<const BandTap>> taps,
                    bool is_transposed, const Recurrence& given) {
  const Recurrence step = given;
  std::vector<RowTaps> maps(taps.begin(), taps.end());
  // Smaller vectors stay in the cache.
  constexpr std::ptrdiff_t kMostCached = 1 << 19;
  Lookahead ahead{!view.own.empty() && view.rows[view.own.back()].origin > kMostCached};
  for (const int row : view.own) {
    for (RowTaps& map : maps) map.place(view, row, step.in);
    ahead.start(view.rows[row], step, maps[0].furthest);
    std::ptrdiff_t order = 0;
    for (; order + 1 < std::ssize(maps); order += 2)
      recur_row<2>(view.rows[row], maps, order, is_transposed, step, ahead);
    if (order < std::ssize(maps))
      recur_row<1>(view.rows[row], maps, order, is_transposed, step, ahead);
  }
}

/// No less than the modulus, and equal to it on the axes.
HWY_INLINE void add_modulus(const Run& real, const Run& imaginary, Run& sum) {
  constexpr double kOfSmaller = 0.41422;
  Run both = real.modulus();
  Run larger = both;
  both.add(imaginary.modulus());
  larger.raise_to(imaginary.modulus());
  sum.add_product(Run::all(kOfSmaller), both);
  sum.add_product(Run::all(1 - kOfSmaller), larger);
}

/// The taps of a map and of its adjoint that read one neighbour.
struct Neighbour {
  bool is_self;
  std::span<const BandTap> taps[2];
  std::vector<RowTap> placed[2] = {};
};

std::vector<Neighbour> neighbours_of(std::span<const BandTap> map,
                                     std::span<const BandTap> adjoint) {
  const auto key = [](const BandTap& tap) { return std::tuple(tap.blocks, tap.down, tap.across); };
  std::vector<Neighbour> neighbours;
  while (!map.empty() || !adjoint.empty()) {
    const bool is_of_map = adjoint.empty() || (!map.empty() && key(map[0]) < key(adjoint[0]));
    const auto next = key(is_of_map ? map[0] : adjoint[0]);
    const auto take = [&](std::span<const BandTap>& rest) {
      std::size_t count = 0;
      while (count < rest.size() && key(rest[count]) == next) ++count;
      return std::exchange(rest, rest.subspan(count)).first(count);
    };
    neighbours.push_back({next == std::tuple(0, 0, 0), {take(map), take(adjoint)}});
  }
  return neighbours;
}

/// Twice the centres and the radii of the discs of the Hermitian and the anti-Hermitian part.
HWY_INLINE void find_discs(std::span<const Neighbour> neighbours, int column, Run& centre,
                           Run& radius, Run& height) {
  centre = radius = height = Run::all(0);
  for (const Neighbour& neighbour : neighbours) {
    Run sum[2] = {Run::all(0), Run::all(0)};
    Run difference[2] = {Run::all(0), Run::all(0)};
    for (int side = 0; side < 2; ++side) {
      for (const RowTap& tap : neighbour.placed[side]) {
        Run parts[2];
        tap.factor_at(column, parts[0], parts[1]);
        for (int k = 0; k < 2; ++k) {
          sum[k].add(parts[k]);
          side == 0 ? difference[k].add(parts[k]) : difference[k].subtract(parts[k]);
        }
      }
    }
    add_modulus(difference[0], difference[1], height);
    neighbour.is_self ? void(centre = sum[0]) : add_modulus(sum[0], sum[1], radius);
  }
}

void run_band_extents(const BandView& view, std::span<const BandTap> map,
                      std::span<const BandTap> adjoint, double* extents) {
  std::vector<Neighbour> neighbours = neighbours_of(map, adjoint);
  // Read from the right place, it rules out the lanes beyond the end of a row.
  double beyond[2 * kBandLanes] = {};
  std::fill_n(beyond + kBandLanes, kBandLanes, -HUGE_VAL);
  Run most[3] = {Run::all(-HUGE_VAL), Run::all(-HUGE_VAL), Run::all(0)};
  for (const int number : view.own) {
    for (Neighbour& neighbour : neighbours) {
      for (int side = 0; side < 2; ++side) {
        neighbour.placed[side].clear();
        for (const BandTap& tap : neighbour.taps[side]) {
          RowTap placed{};
          if (place_tap(view, tap, number, placed)) neighbour.placed[side].push_back(placed);
        }
      }
    }
    const BandRow& row = view.rows[number];
    const int end = view.block_starts[row.block + 1] - view.block_starts[row.block] - kBandLanes;
    for (int column = row.from; column < row.to; column += kBandLanes) {
      Run centre;
      Run reach[3];
      find_discs(neighbours, column, centre, reach[0], reach[2]);
      reach[1] = reach[0];
      reach[0].subtract(centre);
      reach[1].add(centre);
      for (int k = 0; k < 3; ++k) {
        reach[k].add(Run::load(beyond + std::max(0, kBandLanes + column - end), 0));
        most[k].raise_to(reach[k]);
      }
    }
  }
  for (int k = 0; k < 3; ++k) extents[k] = most[k].largest() / 2;
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(run_band_recur);
HWY_EXPORT(run_band_extents);

void band_recur(const BandView& view, std::span<const std::span<const BandTap>> taps,
                bool is_transposed, const Recurrence& step) {
  [[maybe_unused]] const FlushToZero flush;
  HWY_DYNAMIC_DISPATCH(run_band_recur)(view, taps, is_transposed, step);
}

std::array<double, 3> band_extents(const BandView& view, std::span<const BandTap> map,
                                   std::span<const BandTap> adjoint) {
  std::array<double, 3> extents{};
  HWY_DYNAMIC_DISPATCH(run_band_extents)(view, map, adjoint, extents.data());
  return extents;
}

}  // namespace qestim::detail
#endif
