#include "drivers/job/prior.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "core/expressions/builtins.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/formats/limits.hpp"

namespace qestim::detail {
namespace {

/// Nothing if it has none, and needs none.
std::optional<Index> read_axis_points(const Entry& entry, bool has_particles) {
  if (!entry.is_table()) entry.refuse("must be like { from = 0, to = 1, points = 101 }");
  Table axis = entry.table();
  axis.allow_only({"from", "to", "points"});
  if (has_particles && !axis.find("points")) return std::nullopt;
  return axis.at("points").integer(2, kMostAxisPoints);
}

GridAxis read_axis(const Entry& entry, Index points) {
  Table axis = entry.table();
  const double from = axis.at("from").number();
  const double to = axis.at("to").number();
  if (!(from < to)) entry.refuse(fmt::format("must rise, but runs from {} to {}", from, to));
  require_job_memory(axis.find("points").value_or(entry), 64 * double(points), "the axis");
  try {
    return {entry.node().key, spaced_points(from, to, points)};
  } catch (const InputError&) {
    entry.refuse("has points that rounding cannot tell apart, or that are not finite");
  }
}

Sampling read_sampling(Table& prior, const std::vector<std::string>& unknowns) {
  prior.allow_only({"grid", "density", "particles"});
  Table table = prior.at("grid").table();
  table.allow_only({unknowns.begin(), unknowns.end()});
  Sampling sampling;
  const std::optional<Entry> particles = prior.find("particles");
  if (!particles) return sampling;
  if (std::ssize(unknowns) > kMostSampledUnknowns) {
    particles->refuse(fmt::format("takes at most {} unknowns", kMostSampledUnknowns));
  }
  sampling.particles = particles->integer(kFewestParticles, kMostParticles);
  for (const std::string& name : unknowns)
    sampling.has_points &= read_axis_points(table.at(name), true).has_value();
  return sampling;
}

Grid read_grid(const Entry& entry, const std::vector<std::string>& unknowns, Sampling sampling) {
  // Where only the ranges are given: enough for trying the model, and few enough for any range.
  constexpr double kTrialPoints = 512;
  Table table = entry.table();
  std::vector<Index> shape(
      unknowns.size(),
      std::max<Index>(2, std::lround(std::pow(kTrialPoints, 1 / double(unknowns.size())))));
  double points = 1;
  for (std::size_t a = 0; sampling.has_points && a < shape.size(); ++a)
    points *= double(shape[a] = read_axis_points(table.at(unknowns[a]), false).value_or(0));
  if (points > double(kMostGridPoints)) {
    entry.refuse(fmt::format("is too large: {:.3g} points, and the limit is {:g}", points,
                             double(kMostGridPoints)));
  }
  std::vector<GridAxis> axes;
  axes.reserve(unknowns.size());
  for (std::size_t a = 0; a < shape.size(); ++a)
    axes.push_back(read_axis(table.at(unknowns[a]), shape[a]));
  return Grid(std::move(axes));
}

constexpr std::string_view kAxisOrder =
    "the axes follow system.unknowns, as from numpy.meshgrid with indexing=\"ij\"";

/// An array of several axes is flattened when it is loaded, which would hide two that are swapped.
void require_grid_shape(const Entry& entry, const std::vector<Index>& shape, const Grid& grid) {
  const auto long_axes = [](std::vector<Index> axes) {
    std::erase(axes, 1);
    return axes;
  };
  if (long_axes(shape).size() < 3 || long_axes(shape) == long_axes(grid.shape())) return;
  entry.refuse(fmt::format("has {} values, but the grid has {} points; {}", fmt::join(shape, " x "),
                           fmt::join(grid.shape(), " x "), kAxisOrder));
}

/// In the order of the grid's points.
RealVector read_density_table(const Entry& entry, const Grid& grid) {
  RealMatrix table = entry.real_matrix();
  if (table.rows() == grid.size() && table.cols() == 2) table = real_series(entry);
  if (table.size() != grid.size() || (table.cols() != 1 && table.cols() != grid.shape().back())) {
    entry.refuse(fmt::format("has {} x {} values, but the grid has {} points{}", table.rows(),
                             table.cols(), fmt::join(grid.shape(), " x "),
                             table.size() == grid.size() ? fmt::format("; {}", kAxisOrder) : ""));
  }
  return table.reshaped<Eigen::RowMajor>();
}

bool all_tasks(const JobNode& root, bool (*test)(const JobNode&)) {
  const JobNode* const tasks = root.find("task");
  if (tasks == nullptr) return true;
  return tasks->kind == JobNode::Kind::kList ? std::ranges::all_of(tasks->items, test)
                                             : test(*tasks);
}

bool all_tasks_use_prior(const JobNode& root) {
  const auto uses_prior = [](const JobNode& task) {
    const JobNode* const kind = task.find("kind");
    return kind == nullptr || runs_on_prior(task) ||
           (kind->text != "evaluate" && kind->text != "optimize" && kind->text != "mintime");
  };
  return all_tasks(root, uses_prior);
}

}  // namespace

bool is_interferometer_job(const JobNode& root) {
  return all_tasks(root, [](const JobNode& task) {
    return task.find("kind") != nullptr && task.find("kind")->text == "mzi";
  });
}

void add_stand_ins(Table job, const std::vector<std::string>& unknowns,
                   formula::Definitions& definitions) {
  const std::optional<Entry> prior = job.find("prior");
  if (!prior || !all_tasks_use_prior(prior->scope().document().root)) return;
  Table table = prior->table();
  table.allow_only({"grid", "density", "particles"});
  const auto has_value = [&](const std::string& name) { return definitions.values.contains(name); };
  if (std::ranges::all_of(unknowns, has_value)) return;
  const Entry grid = table.at("grid");
  const RealVector point =
      read_grid(grid, unknowns, read_sampling(table, unknowns)).ordinary_point();
  for (std::size_t u = 0; u < unknowns.size(); ++u) {
    if (has_value(unknowns[u])) continue;
    const auto place = [start = grid.node().place](std::size_t) { return start.describe(); };
    const auto origin = std::make_shared<formula::Origin>(formula::Origin{grid.name(), place});
    definitions.values[unknowns[u]] = std::make_shared<formula::Syntax>(
        formula::Syntax{formula::Syntax::Kind::kNumber, {origin}, point[Index(u)], {}, {}});
    definitions.stand_ins.push_back(unknowns[u]);
  }
}

formula::Definitions with_variables(JobScope& scope, Derivatives derivatives) {
  formula::Definitions definitions = scope.evaluator().definitions();
  definitions.variables = definitions.unknowns;
  if (derivatives == Derivatives::kWithout) definitions.unknowns.clear();
  return definitions;
}

formula::Definitions with_point(JobScope& scope, const RealVector& point, Derivatives derivatives) {
  formula::Definitions definitions = scope.evaluator().definitions();
  for (Index u = 0; u < point.size(); ++u) {
    auto& value = definitions.values.at(definitions.unknowns[u]);
    value = std::make_shared<formula::Syntax>(
        formula::Syntax{formula::Syntax::Kind::kNumber, value->position, point[u], {}, {}});
  }
  if (derivatives == Derivatives::kWithout) definitions.unknowns.clear();
  return definitions;
}

PointFunction read_point_function(const Entry& entry) {
  formula::Evaluator evaluator(with_variables(entry.scope(), Derivatives::kWith));
  const formula::Value value = evaluator.evaluate(*syntax_of(entry));
  const auto* const number = std::get_if<formula::Number>(&value);
  if (number == nullptr) entry.refuse("must be a number, not " + std::get<1>(value).shape());
  formula::NumberAlgebra& numbers = evaluator.algebra().numbers();
  const formula::Tape::Step step = numbers.record(*number);
  if (numbers.tape().needs_time(step)) entry.refuse("cannot depend on the time t");
  return [routine = numbers.tape().routine({&step, 1}), variables = numbers.tape().point()](
             std::span<const double> point, std::span<double> jet) mutable {
    std::ranges::copy(point, variables->begin());
    const bool is_smooth = routine.run(0);
    std::ranges::transform(routine.jet(0), jet.begin(), [](Complex z) { return z.real(); });
    if (!formula::is_real(routine.jet(0)[0])) jet[0] = NAN;
    return is_smooth;
  };
}

std::shared_ptr<const Prior> read_prior(Table prior, const Setup& setup) {
  if (setup.model.unknowns.empty()) prior.refuse("needs system.unknowns");
  const Sampling sampling = read_sampling(prior, setup.model.unknowns);
  Grid grid = read_grid(prior.at("grid"), setup.model.unknowns, sampling);
  const std::optional<Entry> density = prior.find("density");
  if (!density) return std::make_shared<Prior>(std::move(grid), sampling);
  std::string label = fmt::format("{}: {}", density->node().place.describe(), density->name());
  formula::Definitions definitions = with_variables(density->scope(), Derivatives::kWith);
  std::vector<std::string> files;
  definitions.load = [&files, load = definitions.load](const std::string& file) {
    return load(files.emplace_back(file));
  };
  formula::Evaluator evaluator(std::move(definitions));
  const formula::Value value = evaluator.evaluate(*syntax_of(*density));
  const auto* const array = std::get_if<formula::Array>(&value);
  if (array == nullptr) {
    return std::make_shared<Prior>(std::move(grid), read_point_function(*density), std::move(label),
                                   sampling);
  }
  if (array->is_timed()) density->refuse("must be a number, not " + array->shape());
  if (!sampling.has_points)
    density->refuse("is a table, so each axis of prior.grid needs its 'points'");
  for (const std::string& file : files) {
    require_grid_shape(*density, density->scope().document().shapes[file], grid);
  }
  RealVector table = read_density_table(*density, grid);
  return std::make_shared<Prior>(std::move(grid), std::move(table), RealMatrix(), std::move(label),
                                 sampling);
}

}  // namespace qestim::detail
