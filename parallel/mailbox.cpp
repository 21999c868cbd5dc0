#include "parallel/mailbox.hpp"

#include <unistd.h>

#include <cmath>
#include <list>
#include <map>

#include "parallel/mpi_calls.hpp"

namespace qestim::detail {

/// A message travels in pieces, for each of which a receive is already waiting.
struct Mailbox::Transit {
  static constexpr std::size_t kPieceBytes = 1 << 18;
  enum Tag { kLastPiece, kMoreFollows };
  struct Piece {
    std::string bytes;
    MPI_Request request = MPI_REQUEST_NULL;
  };

  explicit Transit(MPI_Comm communicator) : handle(communicator) { listen(); }
  Transit(const Transit&) = delete;
  Transit& operator=(const Transit&) = delete;
  ~Transit() {
    if (incoming == MPI_REQUEST_NULL) return;
    MPI_Cancel(&incoming);
    MPI_Wait(&incoming, MPI_STATUS_IGNORE);
  }

  void post(int peer, Tag tag, std::string bytes) {
    Piece& piece = outgoing.emplace_back(Piece{std::move(bytes)});
    check_mpi(MPI_Isend(piece.bytes.data(), static_cast<int>(piece.bytes.size()), MPI_BYTE, peer,
                        tag, handle, &piece.request),
              "MPI_Isend");
  }

  void listen() {
    check_mpi(MPI_Irecv(buffer.get(), kPieceBytes, MPI_BYTE, MPI_ANY_SOURCE, MPI_ANY_TAG, handle,
                        &incoming),
              "MPI_Irecv");
  }

  void accept(const MPI_Status& status, std::deque<std::string>& arrived) {
    int count = 0;
    check_mpi(MPI_Get_count(&status, MPI_BYTE, &count), "MPI_Get_count");
    begun[status.MPI_SOURCE].append(buffer.get(), count);
    if (status.MPI_TAG == kLastPiece) {
      arrived.push_back(std::move(begun.extract(status.MPI_SOURCE).mapped()));
    }
    listen();
  }

  static bool has_ended(MPI_Request& request, MPI_Status* status) {
    int ended = 0;
    check_mpi(MPI_Test(&request, &ended, status), "MPI_Test");
    return ended != 0;
  }

  void collect(std::deque<std::string>& arrived) {
    while (!outgoing.empty() && has_ended(outgoing.front().request, MPI_STATUS_IGNORE)) {
      outgoing.pop_front();
    }
    // Open MPI looks first and then reads the network, so only a second look finds what is new.
    for (int misses = 0; misses < 2;) {
      MPI_Status status;
      has_ended(incoming, &status) ? accept(status, arrived) : static_cast<void>(++misses);
    }
  }

  void await_any(std::deque<std::string>& arrived) {
    MPI_Status status;
    check_mpi(MPI_Wait(&incoming, &status), "MPI_Wait");
    accept(status, arrived);
  }

  MPI_Comm handle;
  std::list<Piece> outgoing;
  MPI_Request incoming = MPI_REQUEST_NULL;
  std::unique_ptr<char[]> buffer = std::make_unique_for_overwrite<char[]>(kPieceBytes);
  /// By sender, the start of a message in several pieces.
  std::map<int, std::string> begun;
};

Mailbox::Mailbox(const World& world) : world_(world.split(0)) {
  if (world_.size() > 1) {
    transit_ = std::make_unique<Transit>(MPI_Comm_f2c(world_.fortran_handle()));
  }
}

Mailbox::~Mailbox() = default;

double Mailbox::now() const { return transit_ ? MPI_Wtime() : 0; }

void Mailbox::send(int peer, std::string bytes) {
  if (peer == world_.rank()) return arrived_.push_back(std::move(bytes));
  std::size_t first = 0;
  for (; bytes.size() - first > Transit::kPieceBytes; first += Transit::kPieceBytes) {
    transit_->post(peer, Transit::kMoreFollows, bytes.substr(first, Transit::kPieceBytes));
  }
  transit_->post(peer, Transit::kLastPiece, bytes.substr(first));
}

std::optional<std::string> Mailbox::receive(double seconds) {
  constexpr useconds_t kMicrosecondsAsleep = 100;
  if (transit_ && arrived_.empty()) transit_->collect(arrived_);
  if (transit_ && arrived_.empty() && seconds > 0) {
    const double start = now();
    while (arrived_.empty() && now() < start + seconds) {
      if (std::isinf(seconds)) {
        transit_->await_any(arrived_);
      } else {
        usleep(kMicrosecondsAsleep);
      }
      transit_->collect(arrived_);
    }
    waited_ += now() - start;
  }
  if (arrived_.empty()) return std::nullopt;
  std::string bytes = std::move(arrived_.front());
  arrived_.pop_front();
  return bytes;
}

void Mailbox::flush() {
  if (!transit_) return;
  for (Transit::Piece& piece : transit_->outgoing) {
    check_mpi(MPI_Wait(&piece.request, MPI_STATUS_IGNORE), "MPI_Wait");
  }
  transit_->outgoing.clear();
}

}  // namespace qestim::detail
