#include "core/generator/partition.hpp"

#include <array>

namespace qestim::detail {
namespace {

std::span<double> numbers_of(RealMatrix& matrix) {
  return {matrix.data(), static_cast<std::size_t>(matrix.size())};
}

std::vector<Partition::Parcel> parcels_of(const Partition& partition, RealMatrix& whole) {
  std::vector<Partition::Parcel> parcels;
  for (int peer = 1; peer < partition.size(); ++peer) {
    const Index first = partition.first_coordinate(peer, whole.cols());
    const Index count = partition.first_coordinate(peer + 1, whole.cols()) - first;
    parcels.push_back(
        {peer, numbers_of(whole).subspan(first * whole.rows(), count * whole.rows())});
  }
  return parcels;
}

}  // namespace

RealMatrix Partition::scatter(RealMatrix* whole, Index orders, Index coordinates) const {
  const auto [first, last] = own_coordinates(coordinates);
  if (rank() == 0) {
    exchange(parcels_of(*this, *whole), {});
    return whole->leftCols(last);
  }
  RealMatrix own(orders, last - first);
  exchange({}, std::array{Parcel{0, numbers_of(own)}});
  return own;
}

void Partition::gather(RealMatrix& own, RealMatrix* whole) const {
  if (rank() == 0) {
    whole->leftCols(own.cols()) = own;
    exchange({}, parcels_of(*this, *whole));
  } else {
    exchange(std::array{Parcel{0, numbers_of(own)}}, {});
  }
}

}  // namespace qestim::detail
