#include "parallel/search/start_owners.hpp"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

std::size_t numbers_to_hold(double bytes) {
  return static_cast<std::size_t>(std::ceil(bytes / sizeof(double)));
}

}  // namespace

StartOwners::StartOwners(const World& world, int starts) : world_(world), owners_(starts) {
  for (int start = 0; start < starts; ++start) owners_[start] = start % world.size();
}

StartOwners::Order StartOwners::order_by_owner(std::span<const int> field, int width) const {
  Order order{std::vector<int>(world_.size() + 1), std::vector<int>(field.size())};
  for (const int start : field) order.firsts[of(start) + 1] += width;
  std::partial_sum(order.firsts.begin(), order.firsts.end(), order.firsts.begin());
  std::vector<int> next = order.firsts;
  for (std::size_t k = 0; k < field.size(); ++k) {
    order.places[k] = next[of(field[k])];
    next[of(field[k])] += width;
  }
  return order;
}

void StartOwners::carry(std::vector<Move>& leaving, std::vector<Move>& arriving) const {
  const auto exchange = [&](const auto& numbers_of) {
    const auto parcels = [&](std::vector<Move>& moves) {
      std::vector<World::Parcel> list;
      list.reserve(moves.size());
      for (Move& move : moves) list.push_back({move.peer, numbers_of(move)});
      return list;
    };
    world_.exchange(parcels(leaving), parcels(arriving));
  };
  exchange([](Move& move) { return std::span(&move.length, 1); });
  for (Move& move : arriving) move.bytes.resize(numbers_to_hold(move.length));
  exchange([](Move& move) { return std::span(move.bytes); });
}

int StartOwners::balance(std::span<const int> field, const Mover& leave, const Mover& arrive,
                         Coordinator& coordinator) {
  const int ranks = world_.size();
  const int most = (static_cast<int>(field.size()) + ranks - 1) / ranks;
  std::vector<int> loads(ranks);
  for (const int start : field) ++loads[of(start)];
  if (std::ranges::max(loads) <= most) return most;

  std::vector<Move> leaving;
  std::vector<Move> arriving;
  // Each rank with room takes one in turn, so that none has many to unpack.
  int taker = 0;
  for (const int start : field) {
    const int giver = of(start);
    if (loads[giver] <= most) continue;
    while (loads[taker] >= most) taker = (taker + 1) % ranks;
    if (giver == world_.rank()) leaving.push_back({start, taker});
    if (taker == world_.rank()) arriving.push_back({start, giver});
    owners_[start] = taker;
    --loads[giver];
    ++loads[taker];
    taker = (taker + 1) % ranks;
  }

  coordinator.attempt([&] {
    for (Move& move : leaving) {
      const std::string section =
          encode_section("start", [&](const Archive& archive) { leave(archive, move.start); });
      move.bytes.resize(numbers_to_hold(static_cast<double>(section.size())));
      std::memcpy(move.bytes.data(), section.data(), section.size());
      move.length = static_cast<double>(section.size());
    }
  });
  carry(leaving, arriving);
  coordinator.attempt([&] {
    for (const Move& move : arriving) {
      // Its giver has failed, which ends the search in this episode.
      if (move.length == 0) continue;
      decode_section(
          {reinterpret_cast<const char*>(move.bytes.data()), static_cast<std::size_t>(move.length)},
          [&](const Archive& archive) { arrive(archive, move.start); });
    }
  });
  return most;
}

}  // namespace qestim::detail
