#include "drivers/formats/json.hpp"

#include <cmath>

namespace qestim::detail {

// A NaN passes, as only the master is here to throw; the runner refuses it on every rank.
Json to_json(double value) {
  if (std::isinf(value)) return value > 0 ? "inf" : "-inf";
  return value;
}

Json to_json(const RealMatrix& matrix) {
  Json rows = Json::array();
  for (Index r = 0; r < matrix.rows(); ++r) {
    Json& row = rows.emplace_back(Json::array());
    for (Index c = 0; c < matrix.cols(); ++c) row.push_back(to_json(matrix(r, c)));
  }
  return rows;
}

Json to_json(const Matrix& matrix) {
  return {{"re", to_json(RealMatrix(matrix.real()))}, {"im", to_json(RealMatrix(matrix.imag()))}};
}

}  // namespace qestim::detail
