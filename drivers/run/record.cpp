#include "drivers/run/record.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/kernels/instruction_set.hpp"
#include "drivers/formats/array_writer.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/output/sweep_warnings.hpp"
#include "drivers/run/earlier_results.hpp"
#include "drivers/run/point_numbers.hpp"
#include "drivers/run/resume.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kMostPointsSummarised = 10;

}  // namespace

RunRecord::RunRecord(const JobPlan& plan, const RunContext& run, const JobRequest& request,
                     const JobIdentity& identity, const char* version)
    : plan_(plan),
      run_(run),
      keeps_journal_(identity.keeps_journal()),
      slot_(saved_points_of(run.folder)) {
  head_ = {{"format", kRecordFormat},
           {"status", "unfinished"},
           {"program", "qestim"},
           {"version", version},
           {"seed", identity.first_seed()},
           {"ranks", plan.cluster().ranks},
           {"backend", plan.widest_placement().backend()},
           {"ranks_per_state", plan.widest_placement().ranks_per_state()},
           {"instruction_set", instruction_set()},
           {"seconds", 0},
           {"warnings", plan.petsc_options().warnings},
           {"tasks", Json::array()},
           {"job_file", request.file.string()},
           {"changes", request.changes},
           {"job", plan.file().as_json()}};
  require_numbers(head_["job"], "job");
  if (plan.widest_placement().petsc) head_["petsc_options"] = plan.petsc_options().values;
  if (plan.is_sweep()) head_["sweep"] = identity.sweep_lists();
  if (!identity.data_files().empty()) head_["data_files"] = identity.data_files();
}

void RunRecord::add(std::size_t point, PointResult result) {
  has_new_work_ = has_new_work_ || result.has_new_work;
  points_[point] = std::move(result);
}

void RunRecord::update(std::size_t point, Findings so_far) {
  PointResult& result = points_[point];
  static_cast<Findings&>(result) = std::move(so_far);
  result.stopped = true;
}

std::string RunRecord::place_of(std::size_t point) const {
  return plan_.is_sweep() ? fmt::format("at {}: ", plan_.label(point)) : "";
}

Json RunRecord::head_of(std::size_t point) const {
  const std::vector<std::string> names = plan_.file().sweep_names();
  const std::vector<double> numbers = plan_.file().sweep_values(point);
  Json values = Json::object();
  for (std::size_t k = 0; k < names.size(); ++k) values[names[k]] = numbers[k];
  return {{"point", point}, {"values", values}};
}

Json RunRecord::assemble() const {
  Json record = head_;
  SweepWarnings gathered;
  for (const auto& [point, result] : points_) {
    if (!plan_.is_sweep()) {
      record["tasks"] = result.tasks;
      for (const std::string& warning : result.warnings) record["warnings"].push_back(warning);
      continue;
    }
    Json head = head_of(point);
    for (std::size_t k = 0; k < result.tasks.size(); ++k) {
      Json entry = head;
      entry["task"] = k;
      entry.update(result.tasks[k]);
      record["tasks"].push_back(std::move(entry));
    }
    gathered.add(point, result.warnings);
    if (!result.failed) continue;
    head["error"] = result.error;
    record["failed_points"].push_back(std::move(head));
  }
  gathered.write(record, plan_.file().point_count(), [this](std::size_t k) { return place_of(k); });
  return record;
}

std::vector<std::string> RunRecord::summary() const {
  std::vector<std::string> lines;
  if (!plan_.followed_name().empty()) {
    lines.push_back(fmt::format(
        "The searches have followed one optimum along '{}', which another may overtake; "
        "task.rounds = 2 adds fresh starts at every point.",
        plan_.followed_name()));
  }
  if (plan_.file().point_count() > kMostPointsSummarised) return lines;
  for (const auto& [point, result] : points_) {
    if (result.stopped && result.summary.empty()) continue;
    if (plan_.is_sweep()) lines.push_back(fmt::format("Point {} ({})", point, plan_.label(point)));
    for (const std::string& line : result.summary) {
      lines.push_back(plan_.is_sweep() ? "  " + line : line);
    }
    if (plan_.is_sweep() && result.failed) lines.push_back("  Failed: " + result.error);
  }
  return lines;
}

std::set<std::string> RunRecord::stage_files(Json& record) const {
  const std::filesystem::path staging = staging_of(run_.folder);
  std::set<std::string> names{"result.json"};
  std::map<std::size_t, std::span<const PointArray>> arrays;
  for (const auto& [point, result] : points_) {
    for (const FileMark& mark : result.files) names.insert(mark.name);
    if (run_.gathers) arrays[point] = result.arrays;
  }
  if (run_.gathers) {
    record["gathered"] = save_gathered(staging, plan_.costs().size(), arrays);
    for (const auto& array : record["gathered"].items()) names.insert(array.key());
  }
  if (plan_.is_sweep() && !record["tasks"].empty()) {
    const SweepTable table = sweep_table(record);
    save_csv(staging / *names.insert("sweep.csv").first, table.rows, table.header);
  }
  return names;
}

std::optional<PointResult> RunRecord::saved_point(std::size_t point, std::size_t slot) {
  const std::string section = slot_.take(point_folder(slot));
  if (section.empty()) return std::nullopt;
  PointResult result;
  decode_section(section, [&](const Archive& archive) { result.keep_finished(archive); });
  // It must have started from the very designs that it would start from now.
  const std::optional<std::size_t> before = plan_.point_before(point);
  if (before && !points_.contains(*before)) return std::nullopt;
  if (result.followed != (before ? checksum_of_designs(points_[*before].designs) : 0) ||
      !result.stage_files_again(run_.folder, point)) {
    return std::nullopt;
  }
  return result;
}

void RunRecord::restore_points(const PointSlots& slots, const EarlierPoints& earlier,
                               std::vector<std::string>& notices) {
  std::vector<std::string> episodes;
  if (run_.is_resumed && slot_.open(notices)) {
    decode_section(slot_.take("sweep"), [&](const Archive& archive) {
      keep_job_checksum(archive, run_, slot_);
      archive.keep_list("episodes", episodes);
    });
  }
  // With other episodes, each point goes on from the checkpoints of its own tasks.
  if (episodes != run_.episodes) slot_.close();
  for (std::size_t point = 0; point < plan_.costs().size(); ++point) {
    if (std::optional<PointResult> saved = saved_point(point, slots(point))) {
      points_[point] = std::move(*saved);
    } else if (plan_.followed_name().empty()) {
      if (std::optional<Findings> found = earlier.finished(point)) {
        static_cast<Findings&>(points_[point]) = std::move(*found);
      }
    }
  }
  slot_.close();
}

std::size_t RunRecord::carry_over(const EarlierPoints& earlier) {
  std::size_t count = 0;
  for (const std::size_t point : earlier.points()) {
    if (points_.contains(point)) continue;
    PointResult& result = points_[point];
    static_cast<Findings&>(result) = earlier.carry_over(point);
    result.stopped = true;
    ++count;
  }
  return count;
}

bool RunRecord::needs_saved_points() const {
  return run_.gathers || !plan_.followed_name().empty() ||
         std::ranges::any_of(points_, [](const auto& one) { return !one.second.warnings.empty(); });
}

void RunRecord::save_points(const PointSlots& slots) {
  slot_.begin();
  slot_.add(encode_section("sweep", [&](const Archive& archive) {
    std::vector<std::string> episodes = run_.episodes;
    keep_job_checksum(archive, run_, slot_);
    archive.keep_list("episodes", episodes);
  }));
  for (auto& point : points_) {
    if (!point.second.is_finished()) continue;
    slot_.add(encode_section(point_folder(slots(point.first)),
                             [&](const Archive& archive) { point.second.keep_finished(archive); }));
  }
  flush_saved_job(run_.folder);
  slot_.commit(Flush::kYes);
  if (!run_.gathers || keeps_journal_) return;
  for (const auto& [point, result] : points_) {
    std::error_code ignored;
    if (!result.is_finished()) continue;
    std::filesystem::remove_all(state_of(run_.folder) / point_folder(slots(point)), ignored);
  }
}

}  // namespace qestim::detail
