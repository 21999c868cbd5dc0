#pragma once

#include <functional>
#include <span>
#include <utility>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// The coordinates of a large state are handled, and shared out, in chunks of this many.
inline constexpr Index kChunk = 4;

/// Where a process keeps its part of a vector: order by order, `stride()` numbers each.
struct HeldChunks {
  /// The chunks that it holds, rising: its own, and those around them that its rows read. The
  /// chunks before the first and after the last of the state stay zero.
  std::vector<Index> held;
  /// The place in `held` of its first own chunk, and their number.
  Index first_owned = 0;
  Index owned = 0;
  Index orders = 0;

  [[nodiscard]] Index stride() const { return kChunk * std::ssize(held); }
  [[nodiscard]] Index size() const { return orders * stride(); }
};

/// The processes that share one state. As it stands, this process alone.
class Partition {
 public:
  /// Brings the held chunks that others own up to date. Collective.
  using Halo = std::function<void(double* vector)>;

  virtual ~Partition() = default;

  [[nodiscard]] virtual int rank() const { return 0; }
  [[nodiscard]] virtual int size() const { return 1; }

  // All collective.
  [[nodiscard]] virtual Halo make_halo(const HeldChunks& /*chunks*/, Index /*coordinates*/) const {
    return [](double*) {};
  }
  virtual void take_largest(std::span<double> /*values*/) const {}
  virtual void take_sums(std::span<double> /*values*/) const {}

  /// Numbers on their way to or from another process.
  struct Parcel {
    int peer;
    std::span<double> values;
  };
  /// Point to point. Two processes must list the parcels between them in the same order.
  virtual void exchange(std::span<const Parcel> /*sent*/,
                        std::span<const Parcel> /*received*/) const {}

  /// Hands each process its coordinates of the first one's `whole`, and takes them back.
  [[nodiscard]] RealMatrix scatter(RealMatrix* whole, Index orders, Index coordinates) const;
  void gather(RealMatrix& own, RealMatrix* whole) const;

  /// The first of a process's coordinates; for `size()`, their number. It may have none.
  [[nodiscard]] Index first_coordinate(int process, Index coordinates) const {
    const Index chunks = (coordinates + kChunk - 1) / kChunk;
    return std::min(coordinates, chunks * process / size() * kChunk);
  }
  [[nodiscard]] std::pair<Index, Index> own_coordinates(Index coordinates) const {
    return {first_coordinate(rank(), coordinates), first_coordinate(rank() + 1, coordinates)};
  }
};

}  // namespace qestim::detail
