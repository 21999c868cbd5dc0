#include "core/numerics/archive.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/numerics/error.hpp"

namespace qestim::detail {

Archive Archive::within(const std::string& name) const {
  return {*section_, is_reading_, prefix_ + name + '.'};
}

Archive Archive::within(const std::string& name, std::int64_t number) const {
  return within(fmt::format("{}-{}", name, number));
}

void Archive::require(bool fits, const std::string& name) const {
  if (fits) return;
  throw InputError(
      fmt::format("cannot resume: '{}{}' in the checkpoint's section '{}' is missing "
                  "or does not fit this job",
                  prefix_, name, section_->name));
}

template <class List>
const List& Archive::stored(const std::string& name) const {
  const auto field = section_->fields.find(prefix_ + name);
  require(field != section_->fields.end() && std::holds_alternative<List>(field->second), name);
  return std::get<List>(field->second);
}

template <class List>
void Archive::keep_whole(const std::string& name, List& list) const {
  if (is_reading_) {
    list = stored<List>(name);
  } else {
    section_->fields[prefix_ + name] = list;
  }
}

template <class Number>
void Archive::keep_in_place(const std::string& name, std::span<Number> values) const {
  if (is_reading_) {
    const auto& list = stored<std::vector<Number>>(name);
    require(list.size() == values.size(), name);
    std::ranges::copy(list, values.begin());
  } else {
    section_->fields[prefix_ + name] = std::vector<Number>(values.begin(), values.end());
  }
}

void Archive::keep(const std::string& name, std::span<double> values) const {
  keep_in_place(name, values);
}

void Archive::keep(const std::string& name, std::span<float> values) const {
  keep_in_place(name, values);
}

void Archive::keep_list(const std::string& name, std::vector<double>& values) const {
  keep_whole(name, values);
}

void Archive::keep_list(const std::string& name, std::vector<Complex>& values) const {
  if (is_reading_) values.resize(stored<std::vector<double>>(name).size() / 2);
  keep(name, {reinterpret_cast<double*>(values.data()), 2 * values.size()});
}

void Archive::keep_list(const std::string& name, std::vector<std::int64_t>& values) const {
  keep_whole(name, values);
}

void Archive::keep_list(const std::string& name, std::vector<std::string>& texts) const {
  keep_each(name, texts,
            [](const Archive& item, std::string& text) { item.keep_text("text", text); });
}

void Archive::keep_text(const std::string& name, std::string& text) const {
  keep_whole(name, text);
}

void Archive::keep_matrix(const std::string& name, Matrix& matrix) const {
  constexpr Index kLongestSide = Index{1} << 30U;
  Index rows = matrix.rows();
  Index columns = matrix.cols();
  keep(name + ".rows", rows, kLongestSide);
  keep(name + ".columns", columns, kLongestSide);
  if (is_reading_) {
    require(2 * rows * columns == std::ssize(stored<std::vector<double>>(name)), name);
    matrix.resize(rows, columns);
  }
  keep(name, {reinterpret_cast<double*>(matrix.data()), 2 * std::size_t(matrix.size())});
}

}  // namespace qestim::detail
