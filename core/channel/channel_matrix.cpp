#include "core/channel/channel_matrix.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail {
namespace {

/// Products of smaller entries would be subnormal numbers, which some processors are slow at.
double flushed(double entry) { return std::abs(entry) < 1e-150 ? 0 : entry; }

}  // namespace

ChannelMatrix::ChannelMatrix(ChannelPlan plan, LindbladSolver& solver, const Shot& shot,
                             double duration, Crew& crew, double share_of_work)
    : plan_(std::move(plan)), orders_(1 + solver.layout().unknowns), offsets_{0} {
  std::vector<Strip> strips;
  for (std::size_t block = 0; block < plan_.blocks.size(); ++block) {
    offsets_.push_back(offsets_.back() + orders_ * PanelMatrix::padded(side(block)) * side(block));
    for (std::size_t row = 0; row < side(block); row += PanelMatrix::kStripRows) {
      strips.push_back({block, row, std::min(side(block), row + PanelMatrix::kStripRows)});
    }
  }
  const auto batches = static_cast<std::size_t>(plan_.cost.pieces);
  memory_ = crew.allocate(2 * plan_.numbers + batches);
  front_ = memory_.get();
  back_ = front_ + plan_.numbers;
  const std::span noises(back_ + plan_.numbers, batches);

  // At the cheapest plan, the columns cost about as much as two squarings.
  const double columns_share = share_of_work * 2 / (2 + plan_.squarings);
  double done = 0;
  const auto step = [&](double share, std::size_t pieces, const auto& work) {
    crew.share_out(pieces, [&](std::size_t piece) {
      crew.note(done + share * static_cast<double>(piece) / static_cast<double>(pieces));
      work(piece);
    });
    done += share;
    std::swap(front_, back_);
  };
  step(columns_share, batches, [&](std::size_t batch) {
    noises[batch] = propagate_columns(solver, shot, std::ldexp(duration, -plan_.squarings),
                                      static_cast<Index>(batch) * plan_.at_once);
  });
  noise_ = std::ldexp(std::ranges::max(noises), plan_.squarings);
  for (int k = 0; k < plan_.squarings; ++k) {
    step(columns_share / 2, strips.size(), [&](std::size_t strip) { square(strips[strip]); });
  }
  step(0, strips.size(), [&](std::size_t strip) { arrange_onward(strips[strip]); });
  crew.share_out(strips.size(), [&](std::size_t strip) { arrange_backward(strips[strip]); });
  crew.each([&] { crew.note(share_of_work); });
}

double* ChannelMatrix::column(double* half, std::size_t block, std::size_t order,
                              std::size_t index) const {
  return half + offsets_[block] + (index * orders_ + order) * PanelMatrix::padded(side(block));
}

PanelMatrix ChannelMatrix::onward(std::size_t block) const {
  return {front_ + offsets_[block], orders_ * side(block), side(block)};
}

PanelMatrix ChannelMatrix::backward(std::size_t block) const {
  return {back_ + offsets_[block], side(block), orders_ * side(block)};
}

double ChannelMatrix::propagate_columns(LindbladSolver& solver, const Shot& shot, double time,
                                        Index first) const {
  const Index end = std::min(plan_.propagations, first + plan_.at_once);
  // Visits each column that a state of this batch carries.
  const auto for_each_column = [&](const auto& visit) {
    Index earlier = 0;
    for (std::size_t block = 0; block < plan_.blocks.size(); ++block) {
      const Index count = std::ssize(plan_.blocks[block]);
      for (Index state = std::max(first, earlier); state < std::min(end, earlier + count);
           ++state) {
        visit(state - first, block, state - earlier);
      }
      if (plan_.source == ChannelPlan::Source::kOde) earlier += count;
    }
  };
  std::vector<RealJet> states(end - first, RealJet::Zero(Index(orders_), solver.layout().size()));
  for_each_column([&](Index state, std::size_t block, Index index) {
    states[state](0, plan_.blocks[block][index]) = 1;
  });
  const double noise = solver.propagate_alike(
      shot.pulse, time, plan_.source == ChannelPlan::Source::kDenseExponentials, states);
  for_each_column([&](Index state, std::size_t block, Index index) {
    for (std::size_t order = 0; order < orders_; ++order) {
      double* entry = column(back_, block, order, index);
      for (const Index row : plan_.blocks[block]) *entry++ = flushed(states[state](order, row));
    }
  });
  return noise;
}

// The derivative of X X is X dX + dX X.
void ChannelMatrix::square(const Strip& strip) const {
  const auto [block, first, end] = strip;
  const std::size_t size = side(block);
  std::vector<double> room(PanelMatrix::padded(end - first) * size);
  const PanelMatrix left(room.data(), end - first, size);
  const auto take_left = [&](std::size_t order) {
    for (std::size_t index = 0; index < size; ++index) {
      const double* const entries = column(front_, strip.block, order, index) + strip.first;
      for (std::size_t row = 0; row < strip.end - strip.first; ++row) {
        left(row, index) = entries[row];
      }
    }
  };
  // The strip of each column of the result, side by side.
  constexpr std::size_t kRows = PanelMatrix::kStripRows;
  std::vector<double> sums(size * orders_ * kRows);
  std::vector<const double*> inputs(size * orders_);
  std::vector<double*> outputs(size * orders_);
  for (std::size_t k = 0; k < inputs.size(); ++k) {
    inputs[k] = column(front_, block, k / size, k % size);
    outputs[k] = &sums[k * kRows];
  }
  take_left(0);
  left.add_products(inputs, outputs);
  for (std::size_t order = 1; order < orders_; ++order) {
    take_left(order);
    left.add_products(std::span(inputs).first(size),
                      std::span(outputs).subspan(order * size, size));
  }
  for (std::size_t k = 0; k < outputs.size(); ++k) {
    std::transform(outputs[k], outputs[k] + (end - first),
                   column(back_, block, k / size, k % size) + first, flushed);
  }
}

// Its rows go through the orders of each coordinate in turn, as a RealJet does.
void ChannelMatrix::arrange_onward(const Strip& strip) const {
  const std::size_t size = side(strip.block);
  const PanelMatrix matrix(back_ + offsets_[strip.block], orders_ * size, size);
  for (std::size_t index = 0; index < size; ++index) {
    for (std::size_t order = 0; order < orders_; ++order) {
      const double* const entries = column(front_, strip.block, order, index);
      for (std::size_t row = strip.first; row < strip.end; ++row) {
        matrix(row * orders_ + order, index) = entries[row];
      }
    }
  }
}

void ChannelMatrix::arrange_backward(const Strip& strip) const {
  const PanelMatrix from = onward(strip.block);
  const PanelMatrix to = backward(strip.block);
  for (std::size_t index = 0; index < orders_ * side(strip.block); ++index) {
    for (std::size_t row = strip.first; row < strip.end; ++row) to(row, index) = from(index, row);
  }
}

std::vector<RealJet> ChannelMatrix::apply(std::span<const RealJet> jets, bool is_onward) const {
  const auto count = std::ssize(jets);
  const auto orders_in = static_cast<Index>(is_onward ? 1 : orders_);
  const auto orders_out = static_cast<Index>(is_onward ? orders_ : 1);
  std::vector<RealJet> results(count, RealJet::Zero(orders_out, jets.front().cols()));
  std::vector<const double*> inputs(count);
  std::vector<double*> outputs(count);
  std::vector<double> parts;
  std::vector<double> sums;
  for (std::size_t block = 0; block < plan_.blocks.size(); ++block) {
    const std::vector<Index>& coordinates = plan_.blocks[block];
    const Index size = std::ssize(coordinates);
    parts.resize(count * size * orders_in);
    sums.assign(count * size * orders_out, 0);
    for (Index k = 0; k < count; ++k) {
      double* part = &parts[k * size * orders_in];
      inputs[k] = part;
      outputs[k] = &sums[k * size * orders_out];
      for (const Index coordinate : coordinates) {
        for (Index order = 0; order < orders_in; ++order) *part++ = jets[k](order, coordinate);
      }
    }
    (is_onward ? onward(block) : backward(block)).add_products(inputs, outputs);
    for (Index k = 0; k < count; ++k) {
      const double* sum = outputs[k];
      for (const Index coordinate : coordinates) {
        for (Index order = 0; order < orders_out; ++order) results[k](order, coordinate) = *sum++;
      }
    }
  }
  return results;
}

std::vector<RealJet> ChannelMatrix::images(std::span<const RealJet> probes) const {
  return apply(probes, true);
}

std::vector<RealJet> ChannelMatrix::pull_back(std::span<const RealJet> costates) const {
  return apply(costates, false);
}

}  // namespace qestim::detail
