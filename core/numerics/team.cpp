#include "core/numerics/team.hpp"

#include <algorithm>

namespace qestim::detail {

void keep_stretches(const Archive& archive, const std::string& name, std::vector<Stretch>& list) {
  std::vector<std::int64_t> edges;
  for (const Stretch& stretch : list) edges.insert(edges.end(), {stretch.first, stretch.end()});
  archive.keep_list(name, edges);
  list.resize(edges.size() / 2);
  for (std::size_t k = 0; k < list.size(); ++k) {
    archive.require(0 <= edges[2 * k] && edges[2 * k] <= edges[2 * k + 1], name);
    list[k] = {edges[2 * k], edges[2 * k + 1] - edges[2 * k]};
  }
}

const Checkpoints& Team::checkpoints() const {
  static const Checkpoints none;
  return none;
}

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
  const auto is_left_half = [&](Stretch node) {
    return node.end() == items.first && node.count == items.count &&
           (items.first & items.count) != 0;
  };
  for (; depth > 0 && is_left_half(nodes_[depth - 1]); --depth) {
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
  std::vector<const double*> records;
  for (std::size_t at = 0; at < all.size(); at += 2 + width_) records.push_back(&all[at]);
  std::ranges::sort(records, {}, [](const double* record) { return record[0]; });
  for (const double* record : records) whole.push({Index(record[0]), Index(record[1])}, record + 2);
  std::vector<double> sum(team.rank() == 0 ? width_ : 0);
  for (std::size_t k = whole.nodes_.size(); k-- > 0;) {
    for (Index i = 0; i < width_; ++i) sum[i] += whole.sums_[k * width_ + i];
  }
  return Eigen::Map<const RealVector>(team.concatenate(sum).data(), width_);
}

void OrderedSum::keep(const Archive& archive, const std::map<std::string, Stretch>& columns) {
  std::vector<Stretch> nodes = nodes_;
  keep_stretches(archive, "stretches", nodes);
  std::vector<double> stored(archive.is_reading() ? width_ : 0);
  for (Index k = 0; k < std::ssize(nodes); ++k) {
    double* const sum = archive.is_reading() ? stored.data() : sums_.data() + k * width_;
    for (const auto& [name, part] : columns) {
      archive.within("sum", k).keep(name, {sum + part.first, std::size_t(part.count)});
    }
    if (archive.is_reading()) push(nodes[k], sum);
  }
}

void Peak::keep(const Archive& archive) {
  Peak stored = *this;
  Index from_one = item + 1;
  archive.keep("value", stored.value);
  archive.keep("point_from_1", from_one);
  offer(stored.value, from_one - 1);
}

Peak Peak::over(const Team& team) const {
  const std::vector<double> all = team.concatenate(std::array{value, double(item)});
  Peak peak;
  for (std::size_t at = 0; at < all.size(); at += 2) peak.offer(all[at], Index(all[at + 1]));
  return peak;
}

}  // namespace qestim::detail
