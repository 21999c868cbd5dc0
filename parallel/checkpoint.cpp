#include "parallel/checkpoint.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <numeric>

#include "core/numerics/error.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

/// In place of a section's size: a rank has sent all of its own, or has failed.
constexpr double kAllSent = 0;
constexpr double kSenderFailed = -1;

void send_numbers(const World& world, int peer, std::span<double> values) {
  world.exchange(std::array{World::Parcel{peer, values}}, {});
}

void receive_numbers(const World& world, int peer, std::span<double> values) {
  world.exchange({}, std::array{World::Parcel{peer, values}});
}

std::vector<double> room_for(std::size_t bytes) {
  return std::vector<double>((bytes + sizeof(double) - 1) / sizeof(double));
}

/// Skips the work after a failure, so that the messages around it still flow.
void unless_failed(std::exception_ptr& failure, const std::function<void()>& work) {
  try {
    if (!failure) work();
  } catch (...) {
    failure = std::current_exception();
  }
}

}  // namespace

bool RankCheckpoints::recall(const std::string& name, const Keeper& keeper) const {
  if (store_ == nullptr) return false;
  std::string bytes;
  world_.together([&] {
    if (world_.is_master()) bytes = store_->take(name);
  });
  world_.broadcast(bytes);
  if (bytes.empty()) return false;
  world_.together([&] {
    if (keeper) decode_section(bytes, keeper);
  });
  return true;
}

Due RankCheckpoints::agree() const {
  if (store_ == nullptr) return Due::kNothing;
  std::vector<double> views(world_.size(), static_cast<int>(due()));
  std::vector<int> starts(views.size() + 1);
  std::iota(starts.begin(), starts.end(), 0);
  world_.share(views, starts);
  return static_cast<Due>(static_cast<int>(std::ranges::max(views)));
}

void RankCheckpoints::save(Due agreed, const SectionSource& own) const {
  if (store_ == nullptr || agreed == Due::kNothing) return;
  if (agreed == Due::kEnd && !store_->keeps_end()) return;
  const std::exception_ptr failure =
      world_.is_master() ? write_everyones(agreed, own) : send_own(own);
  world_.together([&] {
    if (failure) std::rethrow_exception(failure);
  });
  if (agreed == Due::kStop) throw Interrupted();
}

std::exception_ptr RankCheckpoints::write_everyones(Due why, const SectionSource& own) const {
  std::exception_ptr failure;
  unless_failed(failure, [&] {
    store_->begin();
    own([&](const std::string& name, const Keeper& keeper) {
      store_->add(encode_section(name, keeper));
    });
  });
  bool is_complete = true;
  for (int peer = 1; peer < world_.size(); ++peer) {
    // Each rank waits for its turn, or its sections would pile up in MPI's buffers.
    std::array<double, 1> size{};
    send_numbers(world_, peer, size);
    for (receive_numbers(world_, peer, size); size[0] > 0; receive_numbers(world_, peer, size)) {
      const auto length = static_cast<std::size_t>(size[0]);
      std::vector<double> bytes = room_for(length);
      receive_numbers(world_, peer, bytes);
      unless_failed(failure, [&] {
        store_->add({reinterpret_cast<const char*>(bytes.data()), length});
      });
    }
    is_complete = is_complete && size[0] == kAllSent;
  }
  if (is_complete) unless_failed(failure, [&] { store_->commit(why); });
  return failure;
}

std::exception_ptr RankCheckpoints::send_own(const SectionSource& own) const {
  std::array<double, 1> size{};
  receive_numbers(world_, 0, size);
  std::exception_ptr failure;
  unless_failed(failure, [&] {
    own([&](const std::string& name, const Keeper& keeper) {
      const std::string section = encode_section(name, keeper);
      std::vector<double> bytes = room_for(section.size());
      std::memcpy(bytes.data(), section.data(), section.size());
      size[0] = static_cast<double>(section.size());
      send_numbers(world_, 0, size);
      send_numbers(world_, 0, bytes);
    });
  });
  size[0] = failure ? kSenderFailed : kAllSent;
  send_numbers(world_, 0, size);
  return failure;
}

}  // namespace qestim::detail
