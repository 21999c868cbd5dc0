#include "drivers/output/report_file.hpp"

#include <fstream>
#include <string>

namespace qestim::detail {

bool is_report(const std::filesystem::path& file) {
  std::error_code ignored;
  if (!std::filesystem::is_regular_file(std::filesystem::symlink_status(file, ignored)))
    return false;
  std::string start(kReportOpening.size(), ' ');
  std::ifstream(file).read(start.data(), std::ssize(start));
  return start == kReportOpening;
}

}  // namespace qestim::detail
