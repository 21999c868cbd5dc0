#include "core/bayes/team.hpp"

#include <algorithm>

namespace qestim::detail {

Stretch Team::share(Index count) const {
  const Index each = count / size();
  const Index extra = count % size();
  return {each * rank() + std::min<Index>(rank(), extra), each + (rank() < extra ? 1 : 0)};
}

void OrderedSum::add(std::span<const double> term) { push({next_++, 1}, term.data()); }

/// A node joins its neighbour once the two make up an aligned stretch of twice their length.
void OrderedSum::push(Stretch items, const double* sum) {
  std::size_t depth = nodes_.size();
  sums_.resize(std::max(sums_.size(), (depth + 1) * width_));
  const auto level = [&](std::size_t k) {
    return Eigen::Map<RealVector>(sums_.data() + k * width_, width_);
  };
  for (; depth > 0 && nodes_[depth - 1].count == items.count && (items.first & items.count) != 0;
       --depth) {
    level(depth - 1) += Eigen::Map<const RealVector>(sum, width_);
    sum = level(depth - 1).data();
    items = {nodes_[depth - 1].first, 2 * items.count};
  }
  if (depth == nodes_.size()) std::copy_n(sum, width_, level(depth).data());
  nodes_.resize(depth);
  nodes_.push_back(items);
}

RealVector OrderedSum::total(const Team& team) const {
  std::vector<double> own;
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    own.insert(own.end(), {double(nodes_[k].first), double(nodes_[k].count)});
    own.insert(own.end(), sums_.data() + k * width_, sums_.data() + (k + 1) * width_);
  }
  const std::vector<double> all = team.collect(own);
  OrderedSum whole(width_, 0);
  for (std::size_t at = 0; at < all.size(); at += 2 + width_) {
    whole.push({Index(all[at]), Index(all[at + 1])}, all.data() + at + 2);
  }
  std::vector<double> sum(team.rank() == 0 ? width_ : 0);
  for (std::size_t k = whole.nodes_.size(); k-- > 0;) {
    for (Index i = 0; i < width_; ++i) sum[i] += whole.sums_[k * width_ + i];
  }
  return Eigen::Map<const RealVector>(team.concatenate(sum).data(), width_);
}

Peak Peak::over(const Team& team) const {
  const std::vector<double> all = team.concatenate(std::array{value, double(item)});
  Peak peak;
  for (std::size_t at = 0; at < all.size(); at += 2) peak.offer(all[at], Index(all[at + 1]));
  return peak;
}

}  // namespace qestim::detail
