// Takes the place of parallel/mailbox.cpp in a build without MPI, where a rank writes to itself.
#include "parallel/mailbox.hpp"

namespace qestim::detail {

struct Mailbox::Transit {};

Mailbox::Mailbox(const World& world) : world_(world) {}
Mailbox::~Mailbox() = default;

double Mailbox::now() const { return 0; }
void Mailbox::send(int /*peer*/, std::string bytes) { arrived_.push_back(std::move(bytes)); }
void Mailbox::flush() {}

std::optional<std::string> Mailbox::receive(double /*seconds*/) {
  if (arrived_.empty()) return std::nullopt;
  std::string bytes = std::move(arrived_.front());
  arrived_.pop_front();
  return bytes;
}

}  // namespace qestim::detail
