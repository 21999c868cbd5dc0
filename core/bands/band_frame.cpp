#include "core/bands/band_frame.hpp"

#include <algorithm>
#include <array>
#include <numbers>
#include "core/numerics/large_pages.hpp"

namespace qestim::detail {
namespace {

/// Placing the taps of a row takes as long as so many columns do.
constexpr double kColumnsPerRow = 12;

/// Each process has some of the rows, and none of the others.
Window joined(Window window, const Partition& partition) {
  if (partition.size() == 1) return window;
  std::vector<double> ends;
  ends.reserve(2 * window.size());
  for (const Span span : window) ends.insert(ends.end(), {double(span.from), double(span.to)});
  partition.take_largest(ends);
  for (std::size_t row = 0; row < window.size(); ++row) {
    window[row] = {int(ends[2 * row]), int(ends[2 * row + 1])};
  }
  return window;
}

/// From the first column that `holds` to the last.
Span trimmed(Span span, const auto& holds) {
  while (!span.empty() && !holds(span.from)) ++span.from;
  while (!span.empty() && !holds(span.to - 1)) --span.to;
  return span.empty() ? Span{} : span;
}

}  // namespace

BandFrame::BandFrame(const BandShape& shape, Window window, Index orders,
                     const Partition& partition)
    : shape_(shape),
      window_(std::move(window)),
      orders_(orders),
      partition_(partition),
      rows_(shape.rows()),
      ones_(shape.starts[1], 1.0),
      zeros_(shape.starts[1]) {
  for (int block = 0; block < shape.blocks(); ++block) {
    for (int row = shape.starts[block]; row < shape.starts[block + 1]; ++row) {
      const int runs = (window_[row].size() + kBandLanes - 1) / kBandLanes;
      rows_[row] = {0, 0, block, window_[row].from, window_[row].from + runs * kBandLanes};
    }
  }
  share_out();
  place_rows();
}

void BandFrame::share_out() {
  const auto work_of = [](const BandRow& row) {
    return row.to > row.from ? row.to - row.from + kColumnsPerRow : 0;
  };
  double total = 0;
  for (const BandRow& row : rows_) total += work_of(row);
  double done = 0;
  int row = 0;
  for (int process = 1; process <= partition_.size(); ++process) {
    const int first = row;
    const double goal =
        process == partition_.size() ? HUGE_VAL : total * process / partition_.size();
    for (; row < shape_.rows() && done < goal; ++row) done += work_of(rows_[row]);
    owned_.push_back({first, row});
  }
}

void BandFrame::place_rows() {
  Window columns(rows_.size());
  held_ = owned_;
  for (int process = 0; process < partition_.size(); ++process) {
    for (int number = owned_[process].from; number < owned_[process].to; ++number) {
      const BandRow& row = rows_[number];
      if (row.to <= row.from) continue;
      if (process == rank()) own_rows_.push_back(number);
      columns[number] = columns[number].with({row.from, row.to});
      for (const auto& [blocks, down, across] : shape_.neighbours) {
        const int source =
            shape_.row_at(row.block + blocks, number - shape_.starts[row.block] + down);
        if (source < 0) continue;
        columns[source] = columns[source].with({row.from + across, row.to + across});
        held_[process] = held_[process].with({std::max(0, source - shape_.reach), source + 1});
      }
    }
  }
  starts_.assign(1, 0);
  for (const Span span : columns) {
    starts_.push_back(starts_.back() + 2 * orders_ * span.size());
    first_columns_.push_back(span.from);
  }
  const Span held = held_[rank()];
  for (int number = 0; number < shape_.rows(); ++number) {
    BandRow& row = rows_[number];
    row.width = columns[number].size();
    row.origin = origin_of(number, 0, held.from);
    if (number < held.from || number >= held.to) continue;
    const int first = shape_.starts[row.block];
    const int i = number - first;
    const Span below = columns[number].within({std::max(0, held.from - first), i + 1});
    for (int j = below.from; j < below.to; ++j) {
      if (rows_[first + j].from <= i && i < rows_[first + j].to) mirrors_.push_back({number, j});
    }
  }
}

BandView BandFrame::view() const {
  return {rows_.data(), shape_.starts.data(), own_rows_, ones_.data(), zeros_.data()};
}

RealVector BandFrame::zeros() const {
  RealVector vector;
  make_room(vector, count_of(held_[rank()]));
  vector.setZero();
  return vector;
}

Index BandFrame::origin_of(int row, Index plane, int first) const {
  return starts_[row] - starts_[first] + plane * rows_[row].width - first_columns_[row];
}

std::span<double> BandFrame::numbers_of(const RealVector& vector, int first, Span rows) const {
  // What is only sent is not written to.
  return {const_cast<double*>(vector.data()) + starts_[rows.from] - starts_[first],
          std::size_t(count_of(rows))};
}

void BandFrame::for_each_coordinate(Span rows, const auto& visit) const {
  Index first_coordinate = 0;
  for (int block = 0; block < shape_.blocks(); ++block) {
    const int size = shape_.size_of(block);
    const Span own = rows.within({shape_.starts[block], shape_.starts[block] + size});
    for (int number = own.from; number < own.to; ++number) {
      const int i = number - shape_.starts[block];
      const Span columns = Span{rows_[number].from, rows_[number].to}.within({i, size});
      for (Index order = 0; order < orders_; ++order) {
        const Index origin = origin_of(number, 2 * order, rows.from);
        for (int j = columns.from; j < columns.to; ++j) {
          const EntryPlace place(size, i, j, first_coordinate);
          visit(origin + j, order, place.real, i == j ? 1 : std::numbers::sqrt2);
          if (j > i)
            visit(origin + rows_[number].width + j, order, place.imaginary, std::numbers::sqrt2);
        }
      }
    }
    first_coordinate += Index(size) * size;
  }
}

Window BandFrame::occupied_by(const BandShape& shape, const RealJet& jet,
                              const Partition& partition) {
  Window window(shape.rows());
  Index first_coordinate = 0;
  for (int block = 0; block < shape.blocks() && partition.rank() == 0; ++block) {
    const int size = shape.size_of(block);
    for (int i = 0; i < size; ++i) {
      window[shape.starts[block] + i] = trimmed({i, size}, [&](int j) {
        const EntryPlace place(size, i, j, first_coordinate);
        bool is_filled = false;
        for (Index order = 0; order < jet.rows(); ++order) {
          is_filled |= jet(order, place.real) != 0 || (j > i && jet(order, place.imaginary) != 0);
        }
        return is_filled;
      });
    }
    first_coordinate += Index(size) * size;
  }
  return joined(std::move(window), partition);
}

RealVector BandFrame::load(const RealJet& jet) const {
  RealVector vector = zeros();
  const int first = held_[rank()].from;
  const auto write = [&](Span rows, std::span<double> numbers) {
    for_each_coordinate(rows, [&](Index place, Index order, Index coordinate, double size) {
      numbers[place] = jet(order, coordinate) / size;
    });
  };
  if (rank() > 0) {
    partition_.exchange(
        {}, std::array{Partition::Parcel{0, numbers_of(vector, first, owned_[rank()])}});
    return vector;
  }
  for (int peer = 1; peer < partition_.size(); ++peer) {
    std::vector<double> parcel(count_of(owned_[peer]));
    write(owned_[peer], parcel);
    partition_.exchange(std::array{Partition::Parcel{peer, parcel}}, {});
  }
  write(owned_[0], numbers_of(vector, first, owned_[0]));
  return vector;
}

void BandFrame::unload(const RealVector& vector, RealJet& jet) const {
  const std::span<double> own = numbers_of(vector, held_[rank()].from, owned_[rank()]);
  if (rank() > 0) return partition_.exchange(std::array{Partition::Parcel{0, own}}, {});
  Index coordinates = 0;
  for (int block = 0; block < shape_.blocks(); ++block) {
    coordinates += Index(shape_.size_of(block)) * shape_.size_of(block);
  }
  jet.setZero(orders_, coordinates);
  const auto read = [&](Span rows, std::span<const double> numbers) {
    for_each_coordinate(rows, [&](Index place, Index order, Index coordinate, double size) {
      jet(order, coordinate) = size * numbers[place];
    });
  };
  read(owned_[0], own);
  for (int peer = 1; peer < partition_.size(); ++peer) {
    std::vector<double> parcel(count_of(owned_[peer]));
    partition_.exchange({}, std::array{Partition::Parcel{peer, parcel}});
    read(owned_[peer], parcel);
  }
}

RealVector BandFrame::fetched(const RealVector& vector, std::span<const Span> wanted) const {
  const Span own = wanted[rank()];
  RealVector found(count_of(own));
  std::vector<Partition::Parcel> sent;
  std::vector<Partition::Parcel> received;
  for (int peer = 0; peer < partition_.size(); ++peer) {
    const Span out = owned_[rank()].within(wanted[peer]);
    const Span in = owned_[peer].within(own);
    if (!out.empty()) sent.push_back({peer, numbers_of(vector, held_[rank()].from, out)});
    if (!in.empty()) received.push_back({peer, numbers_of(found, own.from, in)});
    if (peer != rank() || in.empty()) continue;
    std::ranges::copy(sent.back().values, received.back().values.begin());
    sent.pop_back();
    received.pop_back();
  }
  partition_.exchange(sent, received);
  return found;
}

RealVector BandFrame::taken_from(const BandFrame& other, const RealVector& vector,
                                 const Window& kept) const {
  const RealVector moved = partition_.size() > 1 ? other.fetched(vector, owned_) : RealVector();
  const RealVector& old = partition_.size() > 1 ? moved : vector;
  RealVector result = zeros();
  for (const int number : own_rows_) {
    const Span columns = kept[number].within({other.rows_[number].from, other.rows_[number].to});
    for (Index plane = 0; plane < 2 * orders_ && !columns.empty(); ++plane) {
      result.segment(origin_of(number, plane, held_[rank()].from) + columns.from, columns.size()) =
          old.segment(other.origin_of(number, plane, owned_[rank()].from) + columns.from,
                      columns.size());
    }
  }
  return result;
}

void BandFrame::refresh(RealVector& vector) const {
  const int first = held_[rank()].from;
  std::vector<Partition::Parcel> sent;
  std::vector<Partition::Parcel> received;
  for (int peer = 0; peer < partition_.size(); ++peer) {
    if (peer == rank()) continue;
    const Span out = owned_[rank()].within(held_[peer]);
    const Span in = owned_[peer].within(held_[rank()]);
    if (!out.empty()) sent.push_back({peer, numbers_of(vector, first, out)});
    if (!in.empty()) received.push_back({peer, numbers_of(vector, first, in)});
  }
  partition_.exchange(sent, received);
  for (const auto& [number, j] : mirrors_) {
    const BandRow& row = rows_[number];
    const int i = number - shape_.starts[row.block];
    const BandRow& source = rows_[number - i + j];
    double* const to = vector.data() + (row.origin + j);
    const double* const from = vector.data() + (source.origin + i);
    for (Index plane = 0; plane < 2 * orders_; plane += 2) {
      to[plane * row.width] = from[plane * source.width];
      to[(plane + 1) * row.width] = i == j ? 0 : -from[(plane + 1) * source.width];
    }
  }
}

void BandFrame::for_each_outside(const RealVector& vector, const Window& inner,
                                 const auto& visit) const {
  for (const int number : own_rows_) {
    const BandRow& row = rows_[number];
    const Span all{row.from, std::min(row.to, shape_.size_of(row.block))};
    const Span hole = inner.empty() ? Span{} : inner[number].within(all);
    const std::array sides{Span{all.from, hole.empty() ? all.to : hole.from},
                           Span{hole.empty() ? all.to : hole.to, all.to}};
    for (const Span side : sides) {
      for (Index plane = 0; plane < 2 * orders_ && !side.empty(); ++plane) {
        visit(plane / 2, vector.segment(row.origin + plane * row.width + side.from, side.size()));
      }
    }
  }
}

RealVector BandFrame::largest_outside(const RealVector& vector, const Window& inner) const {
  RealVector largest = RealVector::Zero(orders_);
  for_each_outside(vector, inner, [&](Index order, const auto& numbers) {
    largest[order] = std::max(largest[order], numbers.cwiseAbs().maxCoeff());
  });
  partition_.take_largest({largest.data(), std::size_t(orders_)});
  return largest;
}

BandFrame::Sizes BandFrame::sizes_outside(const RealVector& vector, const Window& inner) const {
  Sizes sizes{largest_outside(vector, inner), RealVector::Zero(orders_)};
  // Whole multiples of a unit add up to the same in any order, and so on any number of processes.
  constexpr double kUnits = 1 << 20;
  for_each_outside(vector, inner, [&](Index order, const auto& numbers) {
    if (sizes.largest[order] > 0)
      sizes.norm[order] += std::ceil(kUnits * (numbers / sizes.largest[order]).squaredNorm());
  });
  partition_.take_sums({sizes.norm.data(), std::size_t(orders_)});
  // Each entry has its mirror image.
  sizes.norm = (2 / kUnits * sizes.norm).cwiseSqrt().cwiseProduct(sizes.largest);
  return sizes;
}

Window BandFrame::above(const RealVector& vector, const RealVector& floors) const {
  Window window(rows_.size());
  for (const int number : own_rows_) {
    const BandRow& row = rows_[number];
    window[number] = trimmed({row.from, std::min(row.to, shape_.size_of(row.block))}, [&](int j) {
      for (Index plane = 0; plane < 2 * orders_; ++plane) {
        if (!(std::abs(vector[row.origin + plane * row.width + j]) <= floors[plane / 2]))
          return true;
      }
      return false;
    });
  }
  return joined(std::move(window), partition_);
}

double BandFrame::own_product(const RealVector& x, const RealVector& y) const {
  const Span own = owned_[rank()];
  const Index first = starts_[own.from] - starts_[held_[rank()].from];
  if (own_rows_.empty()) return 0;
  double sum = 2 * x.segment(first, count_of(own)).dot(y.segment(first, count_of(own)));
  for (const int number : own_rows_) {
    const BandRow& row = rows_[number];
    if (row.from != number - shape_.starts[row.block]) continue;
    for (Index plane = 0; plane < 2 * orders_; ++plane) {
      const Index place = row.origin + plane * row.width + row.from;
      sum -= (plane % 2 == 0 ? 1 : 2) * x[place] * y[place];
    }
  }
  return sum;
}

}  // namespace qestim::detail
