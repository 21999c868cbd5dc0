#include "drivers/run/resume.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "drivers/entries/scope.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/run/point.hpp"
#include "drivers/run/point_numbers.hpp"

namespace qestim::detail {
namespace {

/// Of numbers, so that a file may be reformatted or move to another kind of machine.
class NumberChecksum {
 public:
  void add(std::initializer_list<double> numbers) {
    std::string bytes;
    for (const double number : numbers) {
      // Adding zero turns -0 into 0.
      auto bits = std::bit_cast<std::uint64_t>(number + 0.0);
      for (std::size_t k = 0; k < sizeof bits; ++k, bits >>= 8U) bytes += char(bits & 0xFFU);
    }
    value_ = checksum(bytes, value_);
  }

  [[nodiscard]] std::string text() const { return fmt::format("{:08x}", value_); }

 private:
  std::uint32_t value_ = 0;
};

std::string checksum_of_array(const SparseMatrix& array) {
  NumberChecksum sum;
  sum.add({double(array.rows()), double(array.cols())});
  for (Index outer = 0; outer < array.outerSize(); ++outer) {
    for (SparseMatrix::InnerIterator entry(array, outer); entry; ++entry) {
      if (entry.value() == 0.0) continue;
      sum.add(
          {double(entry.row()), double(entry.col()), entry.value().real(), entry.value().imag()});
    }
  }
  return sum.text();
}

/// The table of a task in a job of any shape; null if there is none.
template <class Job>
Job* task_table(Job& job, std::size_t task) {
  if (!job.contains("task")) return nullptr;
  Job* table = &job["task"];
  if (table->is_array()) table = task < table->size() ? &(*table)[task] : nullptr;
  return table != nullptr && table->is_object() ? table : nullptr;
}

}  // namespace

JobIdentity::JobIdentity(const JobPlan& plan)
    : job_(plan.file().as_json()), sweep_lists_(plan.file().sweep_lists()) {
  const auto point = plan.point(0);
  first_seed_ = point->tasks.front().seed;
  has_free_episodes_.resize(point->tasks.size());
  for (std::size_t k = point->tasks.size(); k-- > 0;) {
    const PlannedTask& planned = point->tasks[k];
    if (planned.task->keeps_journal()) ++journals_;
    // A journal holds outcomes for the design that the tasks before it left.
    has_free_episodes_[k] = journals_ == 0 || planned.task->keeps_journal();
    can_add_episodes_ |= planned.task->keeps_journal() || detail::can_add_episodes(planned);
    const Json file =
        task_table(job_, k)->value("outcomes", task_table(job_, k)->value("data", Json()));
    if (!file.is_string()) continue;
    NumberChecksum sum;
    for (const double number : planned.task->recorded_data()) sum.add({number});
    if (planned.kind == "infer") data_files_[file.get<std::string>()] = sum.text();
  }
  if (!point->setup.scope) return;
  data_folder_ = point->setup.scope->document().folder;
  for (const auto& [name, array] : point->setup.scope->document().arrays) {
    data_files_[name] = checksum_of_array(array);
  }
}

std::vector<std::string> JobIdentity::episodes() const {
  std::vector<std::string> spelt;
  for (std::size_t k = 0; k < has_free_episodes_.size(); ++k) {
    const Json& table = *task_table(job_, k);
    spelt.push_back(table.contains("episodes") ? table["episodes"].dump() : "");
    if (table.contains("rounds")) spelt.back() += " in rounds " + table["rounds"].dump();
  }
  return spelt;
}

Json JobIdentity::fixed_part(Json job, bool with_episodes) const {
  for (std::size_t k = 0; k < has_free_episodes_.size() && !with_episodes; ++k) {
    Json* const table = task_table(job, k);
    if (table == nullptr || !has_free_episodes_[k]) continue;
    for (const char* key : {"episodes", "rounds"}) table->erase(key);
  }
  job.erase("units");
  if (job.contains("solver") && job["solver"].is_object()) {
    for (const char* key : {"backend", "ranks_per_state"}) job["solver"].erase(key);
    if (job["solver"].empty()) job.erase("solver");
  }
  if (job.contains("sweep") && job["sweep"].is_object()) {
    for (Json& axis : job["sweep"]) {
      if (axis.is_structured()) axis = "swept";
    }
  }
  return job;
}

bool JobIdentity::reads_results_in(const std::filesystem::path& folder) const {
  const std::optional<Json> record = data_files_.empty() ? std::nullopt : read_record(folder);
  if (!record) return false;
  const Json& files = record->at("files");
  for (const auto& file : data_files_.items()) {
    std::error_code ignored;
    const Json name =
        std::filesystem::relative(data_folder_ / file.key(), folder, ignored).string();
    if (std::find(files.begin(), files.end(), name) != files.end()) return true;
  }
  return false;
}

Json JobIdentity::saved_form() const {
  Json job = fixed_part(job_, false);
  // They number the points in the state folder.
  for (const auto& [name, list] : sweep_lists_.items()) job["sweep"][name] = list;
  return {{"job", job}, {"data_files", data_files_}};
}

std::string JobIdentity::difference_from(const Json& saved) const {
  const Json job = saved.value("job", Json::object());
  std::string difference = difference_between(fixed_part(job, false), fixed_part(job_, false));
  // The order of a sweep's names numbers its points.
  const auto swept_names = [](const Json& whole) {
    std::vector<std::string> names;
    const Json sweep = whole.value("sweep", Json::object());
    for (const auto& entry : sweep.items()) {
      if (entry.value().is_structured()) names.push_back(entry.key());
    }
    return names;
  };
  if (difference.empty() && swept_names(job) != swept_names(job_)) {
    difference = "the names in sweep were in another order";
  }
  // A journal tells by itself what of the data matters to it.
  const Json files =
      journals_ == has_free_episodes_.size() ? Json() : saved.value("data_files", Json());
  for (const auto& [name, sum] : data_files_.items()) {
    if (!difference.empty() || !files.contains(name) || files[name] == sum) continue;
    difference = fmt::format("the numbers in the file '{}' have changed", name);
  }
  return difference;
}

bool JobIdentity::has_episodes_of(const Json& record) const {
  // Endless rounds always have more to come.
  if (task_table(job_, has_free_episodes_.size() - 1)->value("rounds", Json()) == "inf")
    return false;
  const Json job = fixed_part(record.value("job", Json::object()), true);
  return difference_between(job, fixed_part(job_, true)).empty();
}

bool JobIdentity::is_finished_in(const Json& record, const std::filesystem::path& folder) const {
  const auto is_there = [&](const Json& name) {
    std::error_code ignored;
    return name.is_string() && std::filesystem::exists(folder / name.get<std::string>(), ignored);
  };
  return record.value("status", Json()) == "finished" &&
         std::all_of(record["files"].begin(), record["files"].end(), is_there) &&
         difference_from(record).empty() && has_episodes_of(record) &&
         sweep_lists_in(record) == sweep_lists_;
}

void JobIdentity::require_journal_in(const std::filesystem::path& folder) const {
  if (!keeps_journal() || holds_state(folder)) return;
  throw InputError(fmt::format(
      "there is nothing to resume in '{}'; start without --resume, or name the folder with --out",
      folder.string()));
}

JobIdentity::Start JobIdentity::resume_in(const std::filesystem::path& folder,
                                          const ResultFolder& claim) const {
  if (!keeps_journal() && !claim.held_results()) return Start::kAfresh;
  const std::optional<Json> record = read_record(folder);
  const bool has_state = holds_state(folder);
  if (!has_state && !record) {
    throw InputError(fmt::format(
        "there is nothing to resume in '{}', which holds results of unknown origin; replace them "
        "with --force, or choose another folder with --out",
        folder.string()));
  }
  const std::string difference = difference_from(has_state ? read_saved_job(folder) : *record);
  if (!difference.empty()) {
    throw InputError(
        fmt::format("cannot resume: '{}' holds a different job: {}", folder.string(), difference));
  }
  if (!keeps_journal() && record && !claim.held_later_work() && is_finished_in(*record, folder)) {
    return Start::kNothingLeft;
  }
  if (has_state) return Start::kFromState;
  const Json status = record->value("status", Json());
  if (status == "stopped" ||
      (status == "finished" && can_add_episodes_ && !has_episodes_of(*record))) {
    throw InputError(fmt::format(
        "cannot resume: '{}' holds results, but {} with their checkpoints is missing; start again "
        "with --force, or choose another folder with --out",
        folder.string(), state_of({}).string()));
  }
  return Start::kAfresh;
}

}  // namespace qestim::detail
