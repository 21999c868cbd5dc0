#pragma once

#include <cstring>
#include <type_traits>

#include "parallel/world.hpp"

namespace qestim::detail {

/// Every rank's items on the master, in the order of the ranks; nothing elsewhere. Collective.
template <class Item>
requires std::is_trivially_copyable_v<Item>
[[nodiscard]] std::vector<Item> gather_plain(const World& world, std::span<const Item> own) {
  std::vector<Item> all;
  const std::string sent(reinterpret_cast<const char*>(own.data()), own.size_bytes());
  for (const std::string& bytes : world.gather(sent)) {
    for (std::size_t at = 0; at < bytes.size(); at += sizeof(Item)) {
      std::memcpy(&all.emplace_back(), &bytes[at], sizeof(Item));
    }
  }
  return all;
}

}  // namespace qestim::detail
