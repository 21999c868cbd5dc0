#pragma once

#include <filesystem>
#include <span>
#include <string>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// Files that NumPy reads back bit for bit. Each is written atomically; see TaskOutput for the
/// arguments.
void save_csv(const std::filesystem::path& path, const RealMatrix& rows,
              const std::vector<std::string>& header);
void save_csv(const std::filesystem::path& path, const Matrix& rows);
void save_npy(const std::filesystem::path& path, const std::vector<Index>& shape,
              std::span<const double> values);
void save_npy(const std::filesystem::path& path, const std::vector<Index>& shape,
              std::span<const Complex> values);

}  // namespace qestim::detail
