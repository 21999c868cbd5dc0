#include "drivers/run/record.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/kernels/instruction_set.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/output/sweep_warnings.hpp"
#include "drivers/run/earlier_results.hpp"
#include "drivers/run/resume.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kMostPointsSummarised = 10;

std::string point_section(std::size_t point) { return fmt::format("point-{}", point); }

Json place_in_sweep(const JobFile& file, std::size_t point, std::size_t task) {
  const std::vector<std::string> names = file.sweep_names();
  const std::vector<double> numbers = file.sweep_values(point);
  Json values = Json::object();
  for (std::size_t k = 0; k < names.size(); ++k) values[names[k]] = numbers[k];
  return {{"point", point}, {"values", values}, {"task", task}};
}

}  // namespace

RunRecord::RunRecord(const JobPlan& plan, const RunContext& run, const JobRequest& request,
                     const JobIdentity& identity, const char* version)
    : plan_(plan), run_(run), slot_(state_of(run.folder) / "sweep") {
  head_ = {{"format", kRecordFormat},
           {"status", "unfinished"},
           {"program", "qestim"},
           {"version", version},
           {"seed", identity.first_seed()},
           {"ranks", plan.placement().ranks},
           {"backend", plan.placement().backend()},
           {"ranks_per_state", plan.placement().ranks_per_state()},
           {"instruction_set", instruction_set()},
           {"seconds", 0},
           {"warnings", plan.petsc_options().warnings},
           {"tasks", Json::array()},
           {"job_file", request.file.string()},
           {"changes", request.changes},
           {"job", plan.file().as_json()}};
  require_numbers(head_["job"], "job");
  if (plan.placement().petsc) head_["petsc_options"] = plan.petsc_options().values;
  if (!identity.data_files().empty()) head_["data_files"] = identity.data_files();
}

bool RunRecord::has_tasks() const {
  return std::ranges::any_of(points_,
                             [](const auto& point) { return !point.second.tasks.empty(); });
}

bool RunRecord::has_new_work() const {
  return std::ranges::any_of(points_, [](const auto& point) { return point.second.has_new_work; });
}

std::string RunRecord::place_of(std::size_t point) const {
  return plan_.is_sweep() ? fmt::format("at {}: ", plan_.label(point)) : "";
}

void RunRecord::append(Json& record, std::size_t point, const Findings& findings,
                       SweepWarnings& gathered) const {
  for (std::size_t k = 0; k < findings.tasks.size(); ++k) {
    Json entry = plan_.is_sweep() ? place_in_sweep(plan_.file(), point, k) : Json::object();
    entry.update(findings.tasks[k]);
    record["tasks"].push_back(std::move(entry));
  }
  if (plan_.is_sweep()) return gathered.add(point, findings.warnings);
  for (const std::string& warning : findings.warnings) record["warnings"].push_back(warning);
}

Json RunRecord::assemble(std::size_t point, const Findings& running) const {
  Json record = head_;
  SweepWarnings gathered;
  const auto later = points_.upper_bound(point);
  const auto append_point = [&](const auto& done) {
    append(record, done.first, done.second, gathered);
  };
  std::for_each(points_.begin(), later, append_point);
  append(record, point, running, gathered);
  std::for_each(later, points_.end(), append_point);
  gathered.write(record, plan_.file().point_count(), [this](std::size_t k) { return place_of(k); });
  return record;
}

std::vector<std::string> RunRecord::summary() const {
  std::vector<std::string> lines;
  if (plan_.file().point_count() > kMostPointsSummarised) return lines;
  for (const auto& [point, result] : points_) {
    if (result.stopped && result.summary.empty()) continue;
    if (plan_.is_sweep()) lines.push_back(fmt::format("Point {} ({})", point, plan_.label(point)));
    for (const std::string& line : result.summary) {
      lines.push_back(plan_.is_sweep() ? "  " + line : line);
    }
  }
  return lines;
}

std::set<std::string> RunRecord::file_names() const {
  std::set<std::string> names;
  for (const auto& [point, result] : points_) {
    for (const FileMark& mark : result.files) names.insert(mark.name);
  }
  return names;
}

std::string RunRecord::restore_points(std::vector<std::string>& notices) {
  std::string is_restored(plan_.file().point_count(), 0);
  if (!run_.is_resumed || !plan_.is_sweep() || !slot_.open(notices)) return is_restored;
  std::vector<std::string> episodes;
  decode_section(slot_.take("sweep"), [&](const Archive& archive) {
    keep_job_checksum(archive, run_, slot_);
    archive.keep_list("episodes", episodes);
  });
  // With other episodes, each point goes on from the checkpoints of its own tasks.
  for (std::size_t point = 0; point < is_restored.size() && episodes == run_.episodes; ++point) {
    const std::string section = slot_.take(point_section(point));
    if (section.empty()) continue;
    PointResult result;
    decode_section(section, [&](const Archive& archive) { result.keep(archive); });
    if (!result.stage_files_again(run_.folder)) continue;
    points_[point] = std::move(result);
    is_restored[point] = 1;
  }
  slot_.close();
  return is_restored;
}

std::size_t RunRecord::carry_over(const EarlierPoints& earlier) {
  std::size_t count = 0;
  for (const std::size_t point : earlier.points()) {
    if (points_.contains(point) || point >= plan_.file().point_count()) continue;
    PointResult& result = points_[point];
    static_cast<Findings&>(result) = earlier.carry_over(point);
    result.stopped = true;
    ++count;
  }
  return count;
}

void RunRecord::save_points() {
  slot_.begin();
  slot_.add(encode_section("sweep", [&](const Archive& archive) {
    std::vector<std::string> episodes = run_.episodes;
    keep_job_checksum(archive, run_, slot_);
    archive.keep_list("episodes", episodes);
  }));
  for (auto& point : points_) {
    if (!point.second.is_finished()) continue;
    slot_.add(encode_section(point_section(point.first),
                             [&](const Archive& archive) { point.second.keep(archive); }));
  }
  flush_saved_job(run_.folder);
  slot_.commit(Flush::kYes);
}

}  // namespace qestim::detail
