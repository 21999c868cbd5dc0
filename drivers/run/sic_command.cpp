#include "drivers/run/sic_command.hpp"

#include <fmt/format.h>

#include "core/numerics/error.hpp"
#include "core/operators/sic_search.hpp"
#include "parallel/sic.hpp"

namespace qestim::detail {

std::string sic_fiducial_text(const World& world, const SicRequest& request) {
  const auto require_range = [](const char* name, std::int64_t value, std::int64_t least,
                                std::int64_t most) {
    if (value >= least && value <= most) return;
    throw InputError(fmt::format("{} is {}, but must be from {} to {}", name, value, least, most));
  };
  // At the upper end, a rank needs half a gigabyte.
  require_range("the dimension", request.dimension, 2, 512);
  require_range("--trials", request.trials, 1, 4'000'000'000);
  require_range("--seed", request.seed, 0, std::numeric_limits<std::int64_t>::max());
  const auto fiducial = search_sic(world, request.dimension, request.seed,
                                   static_cast<std::uint32_t>(request.trials));
  if (!fiducial) {
    throw RunError(fmt::format(
        "found no fiducial of dimension {} in {} trials; raise --trials, or try another --seed",
        request.dimension, request.trials));
  }
  std::string text =
      fmt::format("# A SIC fiducial of dimension {}; its squared overlaps are right to {:.1g}.\n",
                  request.dimension, sic_error(*fiducial));
  for (const Complex entry : *fiducial)
    text += fmt::format("{}{:+}j\n", entry.real(), entry.imag());
  return text;
}

}  // namespace qestim::detail
