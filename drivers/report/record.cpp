#include "drivers/report/record.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <fstream>
#include <numeric>

#include "core/bayes/grid.hpp"
#include "core/expressions/evaluator.hpp"
#include "core/information/deviations.hpp"
#include "drivers/output/gathered_arrays.hpp"
#include "drivers/output/result_folder.hpp"

namespace qestim::detail::report {
namespace {

/// The newest format of result.json that the report knows.
constexpr int kKnownFormat = 1;

/// Nothing if there is no such file.
std::optional<Json> stored_record(const std::filesystem::path& path) {
  std::error_code ignored;
  if (!std::filesystem::is_regular_file(path, ignored)) return std::nullopt;
  std::ifstream file(path);
  // A run that has just ended has taken its snapshot away.
  if (!file && !std::filesystem::exists(path, ignored)) return std::nullopt;
  if (!file) throw InputError(fmt::format("cannot read {}", path.string()));
  Json record = Json::parse(file, nullptr, /*allow_exceptions=*/false);
  if (field(record, "program") != "qestim" || !field(record, "tasks").is_array()) {
    throw InputError(fmt::format("{} is damaged, or is not a result of qestim", path.string()));
  }
  if (field(record, "format") != kKnownFormat) {
    throw InputError(fmt::format("{} has format {}, which needs a newer qestim", path.string(),
                                 text_in(field(record, "format"))));
  }
  return record;
}

const Json& nothing() {
  static const Json kNull;
  return kNull;
}

void append_numbers(const Json& value, Numbers& numbers) {
  if (!value.is_array()) return numbers.push_back(number_in(value));
  for (const Json& part : value) append_numbers(part, numbers);
}

formula::Syntax expression_in(const Json& value) {
  const auto origin = std::make_shared<formula::Origin>(
      formula::Origin{"the job", [](std::size_t) { return std::string(); }});
  return formula::parse(text_in(value), origin);
}

/// Not the reader of users' tables: a stored one may hold infinities and gaps.
void parse_row(std::string_view line, const std::filesystem::path& path, Numbers& row) {
  row.clear();
  const char* const end = line.data() + line.size();
  for (const char* next = line.data(); next < end;) {
    const auto [stop, error] = std::from_chars(next, end, row.emplace_back());
    if (error != std::errc() || (stop != end && *stop != ',' && *stop != '\r')) {
      throw RunError(fmt::format("{} is not a table of numbers", path.filename().string()));
    }
    next = stop == end ? end : stop + 1;
  }
}

std::vector<std::string> parse_header(std::string_view line) {
  std::vector<std::string> names(1);
  for (const char letter : line.substr(std::min<std::size_t>(2, line.size()))) {
    if (letter == ',') names.emplace_back();
    if (letter != ',' && letter != '\r') names.back() += letter;
  }
  return names;
}

std::streamoff start_of_last_line(std::istream& stream, std::streamoff size) {
  constexpr std::streamoff kChunk = 1 << 16;
  std::string chunk;
  // The last byte ends that line.
  for (std::streamoff end = size - 1; end > 0;) {
    const std::streamoff begin = std::max<std::streamoff>(0, end - kChunk);
    chunk.resize(end - begin);
    stream.seekg(begin).read(chunk.data(), end - begin);
    const std::size_t found = chunk.rfind('\n');
    if (found != std::string::npos) return begin + std::streamoff(found) + 1;
    end = begin;
  }
  return 0;
}

}  // namespace

const Json& field(const Json& object, const std::string& key) {
  const auto found = object.find(key);
  return found == object.end() ? nothing() : *found;
}

const Json& element(const Json& list, std::size_t index) {
  return list.is_array() && index < list.size() ? list[index] : nothing();
}

double number_in(const Json& value) {
  if (value.is_number()) return value.get<double>();
  if (value.is_array()) return value.size() == 1 ? number_in(value[0]) : kNoValue;
  if (value.is_object()) return number_in(field(value, "re"));
  const std::string text = text_in(value);
  if (text == "inf") return HUGE_VAL;
  return text == "-inf" ? -HUGE_VAL : kNoValue;
}

Numbers numbers_in(const Json& value) {
  Numbers numbers;
  if (!value.is_null()) append_numbers(value, numbers);
  return numbers;
}

std::string text_in(const Json& value) {
  if (value.is_string()) return value.get<std::string>();
  return value.is_null() ? "" : value.dump(-1, ' ', false, Json::error_handler_t::replace);
}

Numbers deviations_from(const Json& fisher) {
  const Numbers entries = numbers_in(fisher);
  const auto count = static_cast<Index>(fisher.size());
  if (count == 0 || std::ssize(entries) != count * count) return {};
  const RealMatrix matrix = RealMatrix::Map(entries.data(), count, count);
  return matrix.allFinite() ? deviations_of_fisher(matrix) : Numbers();
}

std::optional<StoredRun> read_stored_run(const std::filesystem::path& folder) {
  for (const std::filesystem::path& source : {staging_of(folder), folder}) {
    if (auto record = stored_record(source / "result.json")) return {{std::move(*record), source}};
  }
  return std::nullopt;
}

RunRecord::RunRecord(const Json& whole, std::filesystem::path place)
    : record(whole),
      job(field(whole, "job")),
      folder(std::move(place)),
      task_count(field(job, "task").is_array() ? field(job, "task").size() : 1) {
  for (const Json& name : field(record, "files")) files.insert(text_in(name));
}

TaskRecord::TaskRecord(const RunRecord& run, std::size_t position)
    : run_(&run),
      position_(position),
      entry_(&element(field(run.record, "tasks"), position)),
      index_(found("task").is_number_integer() ? found("task").get<std::size_t>() : position),
      request_(&field(run.job, "task")) {
  if (request_->is_array()) request_ = &element(*request_, index_);
}

const Json& TaskRecord::previous() const {
  return index_ == 0 ? nothing() : element(field(run_->record, "tasks"), position_ - 1);
}

std::vector<std::size_t> TaskRecord::wanted() const {
  const Json& nuisances = job("system", "nuisance");
  std::vector<std::size_t> places(unknown_count());
  std::iota(places.begin(), places.end(), 0);
  std::erase_if(places, [&](std::size_t a) {
    const Json& name = element(job("system", "unknowns"), a);
    return std::find(nuisances.begin(), nuisances.end(), name) != nuisances.end();
  });
  return places;
}

std::string TaskRecord::with_its_unit(const std::string& name) const {
  return unit_of(name).empty() ? name : fmt::format("{} ({})", name, unit_of(name));
}

std::string TaskRecord::unknown(std::size_t which, std::size_t count) const {
  const Json& names = job("system", "unknowns");
  if (count == unknown_count()) return text_in(names.is_string() ? names : element(names, which));
  if (const auto places = wanted(); count == places.size())
    return text_in(element(names, places[which]));
  if (kind() == "mzi") return "the phase";
  return count == 1 ? "the unknown" : fmt::format("unknown {}", which);
}

double TaskRecord::evaluate(const Json& number) const {
  if (!number.is_string() || !std::isnan(number_in(number))) return number_in(number);
  formula::Definitions definitions;
  // The files that the job loaded may have changed or gone.
  definitions.load = [](const std::string& name) -> SparseMatrix { throw InputError(name); };
  try {
    for (const Json* values :
         {&field(run_->job, "values"), &found("values"), &field(found("design"), "values")}) {
      for (const auto& [name, value] : values->items()) {
        const bool is_plain = value.is_number() || value.is_string();
        // A list stands for what is no number, so that it still hides a built-in name.
        formula::Syntax syntax = expression_in("[0, 0]");
        try {
          const bool is_list = value.is_array() && std::ranges::all_of(value, &Json::is_number);
          if (is_plain || is_list) syntax = expression_in(is_list ? Json(value.dump()) : value);
        } catch (const InputError&) {
          // Such as the name of a file.
        }
        definitions.values[name] = std::make_shared<formula::Syntax>(std::move(syntax));
      }
    }
    const formula::Value value =
        formula::Evaluator(std::move(definitions)).evaluate(expression_in(number));
    const auto* plain = std::get_if<formula::Number>(&value);
    return plain != nullptr && !plain->is_timed() ? plain->value.real() : kNoValue;
  } catch (const InputError&) {
    return kNoValue;
  }
}

double TaskRecord::duration() const {
  if (found("sequence").is_object()) return number_in(field(found("sequence"), "duration"));
  for (std::size_t back = 0; back <= std::min(index_, position_); ++back) {
    const TaskRecord earlier(*run_, position_ - back);
    const auto own_duration = [](const TaskRecord& task) {
      return task.evaluate(task.job("time", "duration"));
    };
    // A varied duration takes the place of the shortest time.
    if (back < std::min(index_, position_) && earlier.kind() == "optimize" &&
        std::abs(own_duration(earlier) - own_duration(TaskRecord(*run_, position_ - back - 1))) >
            0) {
      break;
    }
    if (earlier.kind() != "mintime" || earlier.found("reached") == false) continue;
    return number_in(earlier.found("time"));
  }
  return evaluate(job("time", "duration"));
}

std::vector<StoredAxis> TaskRecord::grid() const {
  constexpr double kMostGridPoints = 1e9;
  std::vector<StoredAxis> axes;
  for (const Json& unknown_name : job("system", "unknowns")) {
    const std::string name = text_in(unknown_name);
    const Json& given = field(job("prior", "grid"), name);
    const double count = std::round(evaluate(field(given, "points")));
    if (!(count >= 2 && count <= kMostGridPoints)) return {};
    const double from = evaluate(field(given, "from"));
    const double to = evaluate(field(given, "to"));
    StoredAxis axis{"grid point of " + name, 0, 1, false, {}};
    if (to > from) axis = {with_its_unit(name), from, (to - from) / (count - 1), true, {}};
    const RealVector points = RealVector::LinSpaced(Index(count), 0, axis.step * (count - 1));
    const RealVector weights = GridAxis(name, points).weights;
    axis.weights.assign(weights.begin(), weights.end());
    axes.push_back(std::move(axis));
  }
  return axes;
}

std::string TaskRecord::within_point(const std::string& name) const {
  return index_ + 1 == run_->task_count ? name : fmt::format("task-{}/{}", index_, name);
}

StoredTable TaskRecord::gathered_table(const std::string& name) const {
  const std::string array = within_point(name.substr(0, name.rfind('.')) + ".npy");
  const Json& described = field(field(run_->record, "gathered"), array);
  if (described.is_null() || !std::filesystem::exists(run_->folder / array)) return {};
  auto shape = field(described, "shape").get<std::vector<Index>>();
  const Numbers values = load_gathered(run_->folder / array, found("point"), shape);
  if (values.empty()) return {};
  // A posterior is one row of its table, unless it has a history.
  const bool is_one_row = !described.contains("columns") && asked("save_all") != true;
  StoredTable table{described.value("columns", std::vector<std::string>()),
                    std::vector<Numbers>(values.size() / (is_one_row ? 1 : shape[0]))};
  for (std::size_t k = 0; k < values.size(); ++k) {
    table.columns[k % table.columns.size()].push_back(values[k]);
  }
  table.header.resize(table.columns.size());
  return table;
}

std::filesystem::path TaskRecord::file(const std::string& name) const {
  std::string relative = within_point(name);
  if (found("point").is_number_integer()) {
    relative = fmt::format("point-{}/{}", text_in(found("point")), relative);
  }
  // A file that the record does not list is the user's own.
  if (run_->record.contains("files") && !run_->files.contains(relative)) return {};
  std::filesystem::path path = run_->folder / relative;
  std::error_code ignored;
  return std::filesystem::is_regular_file(path, ignored) ? path : std::filesystem::path();
}

StoredTable TaskRecord::table(const std::string& name) const {
  if (run_->record.contains("gathered")) return gathered_table(name);
  const std::filesystem::path path = file(name);
  std::ifstream stream(path);
  StoredTable table;
  Numbers row;
  for (std::string line; std::getline(stream, line);) {
    if (line.starts_with('#')) table.header = parse_header(line);
    if (line.empty() || line.starts_with('#')) continue;
    parse_row(line, path, row);
    if (table.columns.empty()) table.columns.resize(row.size());
    if (row.size() != table.columns.size()) throw RunError(name + " has rows of unequal length");
    for (std::size_t k = 0; k < row.size(); ++k) table.columns[k].push_back(row[k]);
  }
  table.header.resize(table.columns.size());
  return table;
}

Numbers TaskRecord::last_row(const std::string& name) const {
  Numbers row;
  for (const Numbers& column : gathered_table(name).columns) row.push_back(column.back());
  if (!row.empty()) return row;
  const std::filesystem::path path = file(name);
  std::ifstream stream(path);
  std::string line;
  if (stream) {
    const std::streamoff end = stream.seekg(0, std::ios::end).tellg();
    const std::streamoff start = start_of_last_line(stream, end);
    line.reserve(end - start);
    std::getline(stream.seekg(start), line);
  }
  parse_row(line, path, row);
  return row;
}

}  // namespace qestim::detail::report
