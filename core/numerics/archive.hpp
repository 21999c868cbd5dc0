#pragma once

#include <concepts>
#include <cstdint>
#include <functional>
#include <limits>
#include <map>
#include <span>
#include <string>
#include <variant>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// One part of a checkpoint. The names of sections and fields are a stored format: they keep their
/// meaning in every later release, whatever becomes of the classes that fill them.
struct Section {
  /// The order of the types is stored too.
  using Field =
      std::variant<std::vector<double>, std::vector<float>, std::vector<std::int64_t>, std::string>;

  std::string name;
  std::map<std::string, Field> fields;
};

/// Copies values to the fields of a section, or back, so that one function describes both ways.
/// Reading throws InputError for a field that is missing or does not fit.
class Archive {
 public:
  [[nodiscard]] static Archive writing(Section& section) { return {section, false, ""}; }
  [[nodiscard]] static Archive reading(Section& section) { return {section, true, ""}; }

  [[nodiscard]] bool is_reading() const { return is_reading_; }
  /// False only when reading a section that lacks the field, as one of an earlier release may.
  [[nodiscard]] bool has(const std::string& name) const {
    return !is_reading_ || section_->fields.contains(prefix_ + name);
  }
  /// The fields whose names start with "name.", or with "name-number.".
  [[nodiscard]] Archive within(const std::string& name) const;
  [[nodiscard]] Archive within(const std::string& name, std::int64_t number) const;

  /// These must come back with the length that they have.
  void keep(const std::string& name, std::span<double> values) const;
  void keep(const std::string& name, std::span<float> values) const;
  void keep(const std::string& name, double& value) const { keep(name, {&value, 1}); }
  void keep(const std::string& name, float& value) const { keep(name, {&value, 1}); }
  /// A count or a flag.
  template <std::integral Whole>
  void keep(const std::string& name, Whole& value,
            std::int64_t most = std::numeric_limits<std::int64_t>::max()) const {
    std::vector<std::int64_t> list{static_cast<std::int64_t>(value)};
    keep_list(name, list);
    require(list.size() == 1 && list[0] >= 0 && list[0] <= most, name);
    value = static_cast<Whole>(list[0]);
    require(static_cast<std::int64_t>(value) == list[0], name);
  }

  /// These take the stored size.
  void keep_list(const std::string& name, std::vector<double>& values) const;
  void keep_list(const std::string& name, std::vector<Complex>& values) const;
  void keep_list(const std::string& name, std::vector<std::int64_t>& values) const;
  void keep_list(const std::string& name, std::vector<std::string>& texts) const;
  void keep_text(const std::string& name, std::string& text) const;
  void keep_matrix(const std::string& name, Matrix& matrix) const;
  /// `keep_item(archive, item)` describes one item, with at least one field.
  template <class Items, class KeepItem>
  void keep_each(const std::string& name, Items& items, const KeepItem& keep_item) const {
    auto count = std::ssize(items);
    keep(name + ".count", count, is_reading_ ? std::ssize(section_->fields) : count);
    items.resize(count);
    for (std::int64_t k = 0; k < count; ++k) keep_item(within(name, k), items[k]);
  }

  /// Refuses the field `name` unless it `fits`.
  void require(bool fits, const std::string& name) const;

 private:
  Archive(Section& section, bool is_reading, std::string prefix)
      : section_(&section), is_reading_(is_reading), prefix_(std::move(prefix)) {}

  template <class List>
  [[nodiscard]] const List& stored(const std::string& name) const;
  template <class List>
  void keep_whole(const std::string& name, List& list) const;
  template <class Number>
  void keep_in_place(const std::string& name, std::span<Number> values) const;

  Section* section_;
  bool is_reading_;
  std::string prefix_;
};

/// Describes the fields of one section.
using Keeper = std::function<void(const Archive&)>;

}  // namespace qestim::detail
