#include "parallel/mailbox.hpp"

#include <unistd.h>

#include <cmath>
#include <list>
#include <map>
#include <set>

#include "parallel/mpi_calls.hpp"

namespace qestim::detail {

/// A long message moves only while both ranks are in MPI, so neither may wait for one to end.
struct Mailbox::Transit {
  enum Tag { kLastPiece, kMoreFollows };
  struct Piece {
    int peer;
    int tag;
    std::string bytes;
    MPI_Request request = MPI_REQUEST_NULL;

    [[nodiscard]] bool has_ended() {
      int ended = 0;
      check_mpi(MPI_Test(&request, &ended, MPI_STATUS_IGNORE), "MPI_Test");
      return ended != 0;
    }
  };

  MPI_Comm handle;
  std::list<Piece> outgoing = {};
  std::list<Piece> incoming = {};
  /// By sender, the start of a message in several pieces.
  std::map<int, std::string> begun = {};

  void post(int peer, Tag tag, std::string bytes) {
    Piece& piece = outgoing.emplace_back(Piece{peer, tag, std::move(bytes)});
    check_mpi(MPI_Isend(piece.bytes.data(), static_cast<int>(piece.bytes.size()), MPI_BYTE, peer,
                        tag, handle, &piece.request),
              "MPI_Isend");
  }

  void accept(const MPI_Status& status) {
    int count = 0;
    check_mpi(MPI_Get_count(&status, MPI_BYTE, &count), "MPI_Get_count");
    Piece& piece =
        incoming.emplace_back(Piece{status.MPI_SOURCE, status.MPI_TAG, std::string(count, '\0')});
    check_mpi(MPI_Irecv(piece.bytes.data(), count, MPI_BYTE, piece.peer, piece.tag, handle,
                        &piece.request),
              "MPI_Irecv");
  }

  void collect(std::deque<std::string>& arrived) {
    while (!outgoing.empty() && outgoing.front().has_ended()) outgoing.pop_front();
    // Open MPI looks first and then reads the network, so only a second look finds what is new.
    for (int misses = 0; misses < 2;) {
      int is_there = 0;
      MPI_Status status;
      check_mpi(MPI_Iprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, handle, &is_there, &status), "MPI_Iprobe");
      is_there != 0 ? accept(status) : static_cast<void>(++misses);
    }
    std::set<int> held_up;
    incoming.remove_if([&](Piece& piece) {
      if (held_up.contains(piece.peer) || !piece.has_ended()) {
        held_up.insert(piece.peer);
        return false;
      }
      begun[piece.peer] += piece.bytes;
      if (piece.tag == kLastPiece) arrived.push_back(std::move(begun.extract(piece.peer).mapped()));
      return true;
    });
  }

  void await_any() {
    MPI_Status status;
    check_mpi(MPI_Probe(MPI_ANY_SOURCE, MPI_ANY_TAG, handle, &status), "MPI_Probe");
    accept(status);
  }
};

Mailbox::Mailbox(const World& world) : world_(world.split(0)) {
  if (world_.size() > 1) {
    transit_ = std::make_unique<Transit>(Transit{MPI_Comm_f2c(world_.fortran_handle())});
  }
}

Mailbox::~Mailbox() = default;

double Mailbox::now() const { return transit_ ? MPI_Wtime() : 0; }

void Mailbox::send(int peer, std::string bytes) {
  if (peer == world_.rank()) return arrived_.push_back(std::move(bytes));
  for (; bytes.size() > kMpiPiece; bytes.erase(0, kMpiPiece)) {
    transit_->post(peer, Transit::kMoreFollows, bytes.substr(0, kMpiPiece));
  }
  transit_->post(peer, Transit::kLastPiece, std::move(bytes));
}

std::optional<std::string> Mailbox::receive(double seconds) {
  constexpr useconds_t kMicrosecondsAsleep = 100;
  if (transit_ && arrived_.empty()) transit_->collect(arrived_);
  if (transit_ && arrived_.empty() && seconds > 0) {
    const double start = now();
    while (arrived_.empty() && now() < start + seconds) {
      if (std::isinf(seconds) && transit_->incoming.empty()) {
        transit_->await_any();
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
