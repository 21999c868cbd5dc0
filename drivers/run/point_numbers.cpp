#include "drivers/run/point_numbers.hpp"

#include <fmt/format.h>

#include <charconv>
#include <fstream>
#include <list>
#include <map>

#include "core/numerics/error.hpp"
#include "drivers/formats/atomic_file.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/output/saved_state.hpp"

namespace qestim::detail {
namespace {

constexpr std::string_view kPointPrefix = "point-";
constexpr int kSweepsFormat = 1;

Json read_later_sweeps(const std::filesystem::path& path) {
  std::error_code ignored;
  if (!std::filesystem::exists(path, ignored)) return Json::array();
  std::ifstream file(path);
  Json saved = Json::parse(file, nullptr, /*allow_exceptions=*/false);
  if (!saved.is_object() || saved["format"] != kSweepsFormat || !saved["sweeps"].is_array()) {
    throw InputError(fmt::format("cannot resume: {} is damaged, or of a later version of qestim",
                                 path.string()));
  }
  return saved["sweeps"];
}

/// No folder has a number of the old sweep once `note` has run, or of the new one before, so a kill
/// can lose files but never mix them up.
void renumber_staged(const std::filesystem::path& staging, const Renumbering& renumber,
                     const std::function<void()>& note) {
  namespace fs = std::filesystem;
  const std::vector<fs::path> staged(fs::directory_iterator(staging), {});
  const fs::path aside = staging / "renumbered";
  fs::remove(staging / "result.json");
  fs::remove_all(aside);
  fs::create_directory(aside);
  std::vector<std::string> kept;
  for (const fs::path& path : staged) {
    const std::optional<std::size_t> before = point_of_file(path.filename().string() + "/");
    if (!before) continue;
    if (const std::optional<std::size_t> point = renumber(*before)) {
      fs::rename(path, aside / kept.emplace_back(point_folder(*point)));
    } else {
      fs::remove_all(path);
    }
  }
  note();
  for (const std::string& name : kept) fs::rename(aside / name, staging / name);
  fs::remove(aside);
}

}  // namespace

std::string point_folder(std::size_t point) { return fmt::format("{}{}", kPointPrefix, point); }

std::optional<std::size_t> point_of_file(std::string_view name) {
  if (!name.starts_with(kPointPrefix)) return std::nullopt;
  std::size_t point = 0;
  const char* const last = name.data() + name.size();
  const auto [end, error] = std::from_chars(name.data() + kPointPrefix.size(), last, point);
  return error == std::errc() && end != last && *end == '/' ? std::optional(point) : std::nullopt;
}

std::string file_of_point(const std::string& name, std::size_t point) {
  return point_of_file(name) ? point_folder(point) + name.substr(name.find('/')) : name;
}

Json sweep_lists_in(const Json& saved) {
  const Json* sweep = &saved;
  if (!saved.contains("sweep") && saved.contains("job")) sweep = &saved["job"];
  Json lists = Json::object();
  if (!sweep->contains("sweep")) return lists;
  for (const auto& [name, list] : (*sweep)["sweep"].items()) {
    if (list.is_array()) lists[name] = list;
  }
  return lists;
}

Renumbering::Renumbering(const Json& from_lists, const Json& to_lists)
    : is_identity_(from_lists == to_lists) {
  const auto fastest_first = [](const Json& lists) {
    std::vector<const Json*> axes;
    for (const Json& list : lists) axes.insert(axes.begin(), &list);
    return axes;
  };
  const std::vector<const Json*> from = fastest_first(from_lists);
  std::vector<const Json*> to = fastest_first(to_lists);
  const Json none = Json::array();
  if (to.size() != from.size()) to.assign(from.size(), &none);
  for (std::size_t axis = 0; axis < from.size(); ++axis) {
    // An item that stands twice is two points.
    std::map<Json, std::list<std::size_t>> places;
    std::size_t place = 0;
    for (const Json& item : *to[axis]) places[item].push_back(place++);
    auto& offsets = offsets_.emplace_back();
    std::size_t shared = 0;
    for (const Json& item : *from[axis]) {
      std::list<std::size_t>& free = places[item];
      offsets.emplace_back();
      if (free.empty()) continue;
      offsets.back() = free.front() * to_count_;
      free.pop_front();
      ++shared;
    }
    from_count_ *= from[axis]->size();
    to_count_ *= to[axis]->size();
    shared_count_ *= shared;
  }
}

std::optional<std::size_t> Renumbering::operator()(std::size_t point) const {
  if (point >= from_count_) return std::nullopt;
  std::size_t other = 0;
  for (const auto& offsets : offsets_) {
    const std::optional<std::size_t>& offset = offsets[point % offsets.size()];
    if (!offset) return std::nullopt;
    other += *offset;
    point /= offsets.size();
  }
  return other;
}

PointSlots::PointSlots(const std::filesystem::path& folder, const Json& lists) try {
  const std::filesystem::path path = state_of(folder) / "sweeps.json";
  const Json first = sweep_lists_in(read_saved_job(folder));
  Json later = read_later_sweeps(path);
  if (const Renumbering renumber(later.empty() ? first : later.back(), lists);
      !renumber.is_identity()) {
    later.push_back(lists);
    renumber_staged(staging_of(folder), renumber, [&] {
      write_file(path, record_text({{"format", kSweepsFormat}, {"sweeps", later}}));
    });
  }
  sweeps_.emplace_back(lists, first);
  for (const Json& sweep : later) sweeps_.emplace_back(lists, sweep);
} catch (const std::filesystem::filesystem_error& error) {
  throw InputError(fmt::format("cannot resume: cannot move {}: {}", error.path1().string(),
                               error.code().message()));
}

std::size_t PointSlots::operator()(std::size_t point) const {
  std::size_t before = 0;
  for (const Renumbering& sweep : sweeps_) {
    if (const std::optional<std::size_t> place = sweep(point)) return before + *place;
    before += sweep.to_count();
  }
  throw RunError("a point is missing from its own sweep");
}

}  // namespace qestim::detail
