// The launches that `gpu.h` makes on a card, with no block run. Each line of the input is a call:
//
//   TRIALS MEMBERS SCRATCH_ROWS BYTES_A_NUMBER
//
// Its line of output has the blocks, their threads, their shared bytes and each team's fast rows.
// The arguments are the card's processors, and its shared bytes for a processor and for a block.
// With a fourth, the blocks are launched without opting in to that memory.
#include <iostream>

#include "on_the_stub.h"

using namespace jblotto;

struct Idle {
  static void run(auto&&...) {}
};

int main(int count, char** words) {
  const Card card{atoi(words[1]), atoi(words[2]), atoi(words[3])};
  for (int i = 0; i < 3; i++) stub::card[i] = atoi(words[i + 1]);
  stub::runs_blocks = false;
  Call call{};
  for (int bytes; std::cin >> call.trials >> call.members >> call.scratch_rows >> bytes;) {
    const char* const failure =
        count > 4    ? launch_blocks<Idle, double>(call, block_shape(call, card, bytes), nullptr)
        : bytes == 8 ? OnGpu{}.launch<Idle, double>(call)
                     : OnGpu{}.launch<Idle, float>(call);
    if (failure) return std::cerr << failure, 1;
    const auto [blocks, threads, shared_bytes] = stub::last_launch;
    std::cout << blocks << ' ' << threads << ' ' << shared_bytes << ' '
              << block_shape(call, card, bytes).fast_rows << '\n';
  }
}
