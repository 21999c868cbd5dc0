// The keys `readout` and `photons`, at the true values of the unknowns and at any others.

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <set>

#include "core/bayes/grid.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

/// Of the largest entry: what rounding may leave of a difference that is zero.
constexpr double kRoundedZero = 1e-12;

void collect_unknowns(const formula::Syntax& syntax, const formula::Definitions& definitions,
                      std::set<std::string>& seen) {
  using enum formula::Syntax::Kind;
  for (const formula::Syntax& operand : syntax.operands)
    collect_unknowns(operand, definitions, seen);
  if (syntax.kind != kName && syntax.kind != kIndexed) return;
  const auto value = definitions.values.find(syntax.text);
  if (value == definitions.values.end() || !seen.insert(syntax.text).second) return;
  if (std::ranges::count(definitions.unknowns, syntax.text) == 0)
    collect_unknowns(*value->second, definitions, seen);
}

/// The item itself where the job spells it out, and else the nearest list around it.
Entry item_at(Entry entry, std::initializer_list<Index> path) {
  for (const Index k : path) {
    if (!entry.is_list() || k >= std::ssize(entry.node().items)) break;
    entry = entry.item(k);
  }
  return entry;
}

TableJet read_table_jet(const Entry& entry) {
  const SparseJet jet = entry.jet();
  const auto orders = double(1 + jet.derivatives.size());
  require_job_memory(entry, 32 * orders * double(jet.value.rows()) * double(jet.value.cols()),
                     "its table");
  const auto real_part = [&](const Matrix& table) -> RealMatrix {
    if (table.imag().norm() > kRoundedZero * table.real().norm()) entry.refuse("must be real");
    return table.real();
  };
  TableJet table{real_part(jet.value)};
  for (const SparseMatrix& derivative : jet.derivatives)
    table.derivatives.push_back(real_part(derivative));
  return table;
}

/// Of a column of chances, or of their derivatives.
double worst_column_sum(const RealMatrix& table, double wanted, Index& column) {
  return (table.colwise().sum().array() - wanted).abs().maxCoeff(&column);
}

TableJet read_confusion(const Entry& entry) {
  TableJet confusion = read_table_jet(entry);
  Index row = 0;
  Index column = 0;
  if (const double least = confusion.value.minCoeff(&row, &column); least < -kRoundedZero) {
    item_at(entry, {row, column})
        .refuse(
            fmt::format("has the negative chance {:.6g} in row {}, column {}", least, row, column));
  }
  if (worst_column_sum(confusion.value, 1, column) > kUnitTolerance) {
    Index other = 0;
    const bool rows_do = worst_column_sum(confusion.value.transpose(), 1, other) <= kUnitTolerance;
    entry.refuse(fmt::format(
        "has columns that do not sum to 1: column {} sums to {:.9g}. Row r, column m is the chance "
        "to report r when the povm gave m{}",
        column, confusion.value.col(column).sum(),
        rows_do ? "; the rows do sum to 1, so it may be transposed" : ""));
  }
  for (std::size_t u = 0; u < confusion.derivatives.size(); ++u) {
    const RealMatrix& slope = confusion.derivatives[u];
    const double scale = slope.cwiseAbs().maxCoeff() + 1e-3 * derivative_scale(entry, u);
    if (worst_column_sum(slope, 0, column) <= 10 * kUnitTolerance * scale) continue;
    entry.refuse(fmt::format("has a column, {}, that does not sum to 1 when '{}' changes", column,
                             entry.scope().evaluator().definitions().unknowns[u]));
  }
  confusion.value = confusion.value.cwiseMax(0);
  return confusion;
}

TableJet read_photons(const Entry& entry) {
  TableJet photons = read_table_jet(entry);
  if (photons.value.rows() > 1 && photons.value.cols() > 1) {
    entry.refuse(fmt::format("must be a list with a mean for each outcome, not a {} x {} matrix",
                             photons.value.rows(), photons.value.cols()));
  }
  photons.value.resize(photons.value.size(), 1);
  for (RealMatrix& derivative : photons.derivatives) derivative.resize(derivative.size(), 1);
  const double largest = photons.value.maxCoeff();
  for (Index r = 0; r < photons.value.rows(); ++r) {
    const double mean = photons.value(r, 0);
    if (mean >= -kRoundedZero * largest && mean <= kMostPhotons) continue;
    item_at(entry, {r})
        .refuse(mean < 0 ? fmt::format("cannot be negative, but the mean of outcome {} is {:.6g}",
                                       r, mean)
                         : fmt::format("can be at most {:g}, but the mean of outcome {} is {:.6g}",
                                       kMostPhotons, r, mean));
  }
  photons.value = photons.value.cwiseMax(0);
  return photons;
}

ReadoutNumbers read_readout_numbers(Table measurement) {
  ReadoutNumbers numbers;
  if (const auto entry = measurement.find("readout")) numbers.confusion = read_confusion(*entry);
  const std::optional<Entry> entry = measurement.find("photons");
  if (!entry) return numbers;
  numbers.photons = read_photons(*entry);
  const Index means = numbers.photons.value.rows();
  if (!numbers.confusion.empty() && means != numbers.confusion.value.rows()) {
    entry->refuse(fmt::format("has {}, but needs one for each of the {} of measurement.readout",
                              counted(means, "mean"),
                              counted(numbers.confusion.value.rows(), "row")));
  }
  return numbers;
}

/// A table as sum_k f_k(x) A_k, whose factors are compiled once.
class CompiledTable {
 public:
  CompiledTable(const Entry& entry, Derivatives derivatives) {
    formula::Evaluator evaluator(with_variables(entry.scope(), derivatives));
    const formula::Array array = evaluator.as_array(evaluator.evaluate(*syntax_of(entry)), 1);
    formula::NumberAlgebra& numbers = evaluator.algebra().numbers();
    std::vector<formula::Tape::Step> steps;
    for (const auto& [step, term] : array.terms) {
      steps.push_back(numbers.record({1, {}, step}));
      terms_.push_back(*term.value.whole());
    }
    routine_ = numbers.tape().routine(steps);
    point_ = numbers.tape().point();
    orders_ = 1 + numbers.unknowns();
  }

  /// `table` brings its shape. False where it is not plainly real and smooth.
  bool fill(const RealVector& point, TableJet& table) {
    std::ranges::copy(point, point_->begin());
    if (!routine_.run(0) || !routine_.is_finite()) return false;
    table.value.setZero();
    table.derivatives.assign(orders_ - 1, table.value);
    for (std::size_t order = 0; order < orders_; ++order) {
      Matrix sum = Matrix::Zero(table.value.rows(), table.value.cols());
      for (std::size_t k = 0; k < terms_.size(); ++k) add(routine_.jet(k)[order], terms_[k], sum);
      if (sum.imag().norm() > kRoundedZero * sum.real().norm()) return false;
      (order == 0 ? table.value : table.derivatives[order - 1]) = sum.real();
    }
    return true;
  }

 private:
  /// A row may stand for a column.
  static void add(Complex factor, const SparseMatrix& term, Matrix& sum) {
    for (Index row = 0; row < term.rows(); ++row) {
      for (SparseMatrix::InnerIterator entry(term, row); entry; ++entry)
        sum(row + term.rows() * entry.col()) += factor * entry.value();
    }
  }

  std::vector<SparseMatrix> terms_;
  formula::Routine routine_;
  formula::SharedPoint point_;
  std::size_t orders_ = 1;
};

bool is_plainly_valid(const ReadoutNumbers& numbers) {
  const auto& [confusion, photons] = numbers;
  if (!photons.empty() && (photons.value.minCoeff() < 0 || photons.value.maxCoeff() > kMostPhotons))
    return false;
  Index column = 0;
  const auto keeps_sums = [&](const RealMatrix& slope) {
    return worst_column_sum(slope, 0, column) <= kUnitTolerance * slope.cwiseAbs().maxCoeff();
  };
  return confusion.empty() || (confusion.value.minCoeff() >= 0 &&
                               worst_column_sum(confusion.value, 1, column) <= kUnitTolerance &&
                               std::ranges::all_of(confusion.derivatives, keeps_sums));
}

/// Runs compiled tables, and reads the job anew wherever they leave a doubt.
class ReadoutFollower {
 public:
  ReadoutFollower(Entry measurement, const ReadoutNumbers& own)
      : measurement_(std::move(measurement)), own_{{own.confusion.value}, {own.photons.value}} {}

  ReadoutNumbers at(const RealVector& point, Derivatives derivatives) {
    ReadoutNumbers numbers = own_;
    if (fill("readout", point, derivatives, numbers.confusion) &&
        fill("photons", point, derivatives, numbers.photons) && is_plainly_valid(numbers)) {
      return numbers;
    }
    JobScope& scope = measurement_.scope();
    try {
      return read_readout_numbers(
          scope.job_with(with_point(scope, point, derivatives)).at("measurement").table());
    } catch (const InputError& error) {
      throw InputError(
          fmt::format("{} (at {})", error.what(),
                      describe_point(scope.evaluator().definitions().unknowns, point)));
    }
  }

 private:
  bool fill(std::string_view key, const RealVector& point, Derivatives derivatives,
            TableJet& table) {
    if (table.empty()) return true;
    const auto [place, is_new] = compiled_.try_emplace({key, derivatives});
    std::optional<CompiledTable>& compiled = place->second;
    try {
      if (is_new) compiled.emplace(measurement_.table().at(key), derivatives);
      return compiled && compiled->fill(point, table);
    } catch (const InputError&) {
      return false;
    }
  }

  Entry measurement_;
  ReadoutNumbers own_;
  /// Empty for a table that has no such form.
  std::map<std::pair<std::string_view, Derivatives>, std::optional<CompiledTable>> compiled_;
};

}  // namespace

std::vector<std::string> unknowns_in(const Entry& entry) {
  const formula::Definitions& definitions = entry.scope().evaluator().definitions();
  std::set<std::string> seen;
  collect_unknowns(*syntax_of(entry), definitions, seen);
  std::vector<std::string> names = definitions.unknowns;
  std::erase_if(names, [&](const std::string& name) { return !seen.contains(name); });
  return names;
}

std::vector<std::string> unknowns_in_readout(Table measurement) {
  std::vector<std::string> names;
  for (const char* key : {"readout", "photons"}) {
    if (const auto entry = measurement.find(key))
      std::ranges::copy(unknowns_in(*entry), std::back_inserter(names));
  }
  return names;
}

Readout read_readout(const Entry& measurement) {
  ReadoutNumbers numbers = read_readout_numbers(measurement.table());
  if (unknowns_in_readout(measurement.table()).empty()) return Readout(std::move(numbers));
  const auto follower = std::make_shared<ReadoutFollower>(measurement, numbers);
  return Readout(std::move(numbers), [follower](const RealVector& point, bool with_derivatives) {
    return follower->at(point, with_derivatives ? Derivatives::kWith : Derivatives::kWithout);
  });
}

void require_readout_fits(const Setup& setup, Index outcomes, std::string_view whose) {
  if (setup.readout.fits(outcomes)) return;
  Table measurement =
      Table(setup.scope, setup.scope->document().root, "").at("measurement").table();
  const bool is_confusion = !setup.readout.numbers().confusion.empty();
  measurement.at(is_confusion ? "readout" : "photons")
      .refuse(fmt::format("has {}, but needs one for each of the {} of {}",
                          counted(setup.readout.inputs(), is_confusion ? "column" : "mean"),
                          counted(outcomes, "outcome"), whose));
}

void require_own_readout_fits(const Setup& setup) {
  // Identical qubits have no default measurement, and this refuses them.
  if (setup.model.symmetry && !setup.measurement_given) (void)setup.measurement();
  require_readout_fits(setup, Index(setup.measurement_cost.outcomes),
                       setup.measurement_given ? "the povm" : "the default povm, 'sic'");
}

Detector current_detector(const Setup& setup, const Detector& chosen) {
  if (chosen.empty()) require_own_readout_fits(setup);
  const Detector povm = chosen.empty() ? setup.measurement() : chosen;
  require_readout_fits(setup, Index(povm.size()), "the povm");
  return povm.with(setup.readout);
}

}  // namespace qestim::detail
