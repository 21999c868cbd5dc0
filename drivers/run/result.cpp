#include "drivers/run/result.hpp"

#include <algorithm>

#include "drivers/run/point_numbers.hpp"
#include "parallel/checkpoint_file.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {

void Findings::keep(const Archive& archive) {
  archive.keep_each("task", tasks, [](const Archive& item, Json& entry) {
    std::string text = entry.dump(-1, ' ', false, Json::error_handler_t::replace);
    item.keep_text("json", text);
    if (!item.is_reading()) return;
    entry = Json::parse(text, nullptr, /*allow_exceptions=*/false);
    item.require(entry.is_object(), "json");
  });
  archive.keep_list("warning", warnings);
  archive.keep_list("summary", summary);
  archive.keep_each("file", files, [](const Archive& item, FileMark& mark) {
    item.keep_text("name", mark.name);
    item.keep("size", mark.size);
    item.keep("checksum", mark.checksum);
  });
  if (!archive.has("array.count")) return;
  archive.keep_each("array", arrays, [](const Archive& item, PointArray& one) { one.keep(item); });
}

bool Findings::stage_files_again(const std::filesystem::path& folder, std::size_t point) {
  for (FileMark& mark : files) mark.name = file_of_point(mark.name, point);
  return std::ranges::all_of(files,
                             [&](const FileMark& mark) { return stage_again(folder, mark); });
}

std::uint32_t checksum_of_designs(const std::vector<std::string>& designs) {
  std::uint32_t sum = 0;
  for (const std::string& design : designs) sum = checksum(design, sum);
  return sum;
}

void PointResult::keep_finished(const Archive& archive) {
  keep(archive);
  if (!archive.has("followed")) return;
  archive.keep_list("design", designs);
  archive.keep("followed", followed);
}

void PointResult::keep_with_ending(const Archive& archive) {
  keep_finished(archive);
  archive.keep("failed", failed);
  archive.keep("bad_input", bad_input);
  archive.keep("stopped", stopped);
  archive.keep("has_new_work", has_new_work);
  archive.keep_text("error", error);
}

std::string PointResult::to_bytes() {
  return encode_section("point", [this](const Archive& archive) { keep_with_ending(archive); });
}

PointResult PointResult::from_bytes(const std::string& bytes) {
  PointResult result;
  decode_section(bytes, [&](const Archive& archive) { result.keep_with_ending(archive); });
  return result;
}

}  // namespace qestim::detail
