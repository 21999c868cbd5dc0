#include "drivers/tasks/design/varied_measurement.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace qestim::detail {
namespace {

const std::vector<std::string_view> kMeasurementTypeNames = {"projective", "rotation",
                                                             "combination", "general"};

}  // namespace

std::string_view measurement_type_name(MeasurementType type) {
  return kMeasurementTypeNames.at(static_cast<std::size_t>(type));
}

std::vector<Entry> varied_names(const Entry& vary) {
  return vary.is_text() ? std::vector{vary} : vary.list();
}

bool meets_own_measurement(const Setup& setup, const VariedParts& varied) {
  const auto varies_measurement = [](Table task) {
    const auto vary = task.find("vary");
    return vary && std::ranges::any_of(varied_names(*vary), [](const Entry& name) {
             return name.is_text() && name.text() == "measurement";
           });
  };
  return std::ranges::count_if(setup.tasks, varies_measurement) <= (varied.measurement ? 1 : 0);
}

Detector job_measurement(const Setup& setup) {
  return setup.design.povm.empty() ? setup.measurement() : setup.design.povm;
}

void read_measurement_type(Table& table, const Setup& setup, VariedParts& varied) {
  if (setup.design.povm.is_observable()) {
    table.at("vary").refuse(
        "cannot hold 'measurement' with measurement.observable, which has no elements to vary; "
        "vary a value in the observable, or give a povm");
  }
  constexpr std::int64_t kMostOutcomes = 1'000'000;
  const Index dimension = setup.model.final_dimension();
  if (const auto type = table.find("measurement_type")) {
    varied.measurement_type = static_cast<MeasurementType>(type->choice(kMeasurementTypeNames));
  }
  if (varied.measurement_type == MeasurementType::kGeneral) {
    const auto outcomes = table.find("outcomes");
    varied.outcomes = outcomes                    ? outcomes->integer(2, kMostOutcomes)
                      : !setup.readout.is_ideal() ? setup.readout.inputs()
                      : setup.measurement_given ? static_cast<Index>(job_measurement(setup).size())
                                                : dimension * dimension;
  }
  if (varied.measurement_type == MeasurementType::kCombination) {
    const Entry outcomes = table.at("outcomes");
    varied.outcomes = outcomes.integer(2, kMostOutcomes);
    if (!meets_own_measurement(setup, varied)) return;
    const auto given = static_cast<Index>(job_measurement(setup).size());
    if (varied.outcomes > given) {
      outcomes.refuse(
          fmt::format("is {}, but the measurement to combine has only {}", varied.outcomes, given));
    }
  }
}

bool builds_on_given_povm(const VariedParts& varied) {
  return varied.measurement && (varied.measurement_type == MeasurementType::kRotation ||
                                varied.measurement_type == MeasurementType::kCombination);
}

std::string family_in_words(const VariedParts& varied) {
  switch (varied.measurement_type) {
    case MeasurementType::kProjective:
      return "a projective measurement";
    case MeasurementType::kRotation:
      return "a rotation of the given measurement";
    case MeasurementType::kCombination:
      return fmt::format("a combination of the given measurement with {} outcomes",
                         varied.outcomes);
    case MeasurementType::kGeneral:
      break;
  }
  return fmt::format("a measurement with at most {} outcomes", varied.outcomes);
}

void add_varied_readout(const Setup& setup, VariedParts& varied) {
  varied.readout = setup.readout;
  // A rotation keeps the outcomes of what it meets.
  if (varied.measurement_type == MeasurementType::kRotation) {
    if (meets_own_measurement(setup, varied)) require_own_readout_fits(setup);
    return;
  }
  const bool is_basis = varied.measurement_type == MeasurementType::kProjective;
  require_readout_fits(setup, is_basis ? setup.model.final_dimension() : varied.outcomes,
                       family_in_words(varied));
}

Detector read_guessed_povm(const Entry& entry, const Setup& setup, const VariedParts& varied) {
  Detector povm = read_povm(entry, setup);
  const bool needs_given = builds_on_given_povm(varied);
  if (needs_given && !meets_own_measurement(setup, varied)) return povm;
  const auto family =
      make_measurement_family(varied.measurement_type, setup.model.final_dimension(),
                              needs_given ? job_measurement(setup) : Detector{}, varied.outcomes);
  if (!family->encode(povm)) entry.refuse("is not " + family_in_words(varied));
  return povm;
}

}  // namespace qestim::detail
