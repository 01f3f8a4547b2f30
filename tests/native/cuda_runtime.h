// A stub of CUDA's runtime, with as much as `gpu.h` uses. It refuses a launch that its card would
// refuse, and runs the blocks of any other as the host's threads.
#pragma once

#include <atomic>
#include <barrier>
#include <cstdlib>
#include <deque>
#include <map>
#include <thread>
#include <utility>
#include <vector>

#define __global__
#define __grid_constant__
#define __launch_bounds__(...)
#define __shared__ __thread

using cudaStream_t = void*;
using cudaError_t = const char*;  // The message, or null for success.
enum cudaDeviceAttr {
  cudaDevAttrMultiProcessorCount,
  cudaDevAttrMaxSharedMemoryPerMultiprocessor,
  cudaDevAttrMaxSharedMemoryPerBlockOptin,
};
enum cudaFuncAttribute { cudaFuncAttributeMaxDynamicSharedMemorySize };
struct dim3 {
  unsigned x;
};
inline thread_local dim3 blockIdx, threadIdx;

namespace jblotto {
inline __thread double (*shared_memory)[];
}

namespace stub {

inline int card[] = {40, 64 << 10, 64 << 10};  // By `cudaDeviceAttr`. These are a T4's.
inline bool runs_blocks = true;
inline struct {
  size_t blocks, threads, shared_bytes;
} last_launch;

constexpr size_t most_blocks = (1u << 31) - 1, most_bytes_of_arguments = 4096;
constexpr size_t most_threads = 256;  // The kernel's launch bounds, which are below any card's.
constexpr size_t usual_shared_bytes = 48 << 10;
inline std::map<void*, size_t> opted_in;  // The shared memory that each kernel has asked for.
inline cudaError_t last_error;
inline cudaError_t refuse(cudaError_t error) { return last_error = error; }

struct Block {
  std::barrier<> gate;
  std::vector<unsigned char> memory;  // Bytes of all ones are NaN in either precision.
  std::atomic<bool> flag = false;
  Block(unsigned threads, size_t bytes) : gate(threads), memory(bytes, 0xFF) {}
};
inline thread_local Block* block;

}  // namespace stub

inline void __syncthreads() {
  static const bool is_left_out = getenv("WITHOUT_BARRIERS");  // To see that a race is reported.
  if (!is_left_out) stub::block->gate.arrive_and_wait();
}

inline bool __syncthreads_or(bool own) {
  if (own) stub::block->flag.store(true, std::memory_order_relaxed);
  __syncthreads();
  const bool found = stub::block->flag.load(std::memory_order_relaxed);
  __syncthreads();
  stub::block->flag.store(false, std::memory_order_relaxed);
  __syncthreads();
  return found;
}

inline cudaError_t cudaGetLastError() { return std::exchange(stub::last_error, nullptr); }
inline const char* cudaGetErrorString(cudaError_t error) { return error; }
inline cudaError_t cudaGetDevice(int* device) { return *device = 0, nullptr; }
inline cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr name, int) {
  return *value = stub::card[name], nullptr;
}

template <class Kernel>
cudaError_t cudaFuncSetAttribute(Kernel* kernel, cudaFuncAttribute, int bytes) {
  if (bytes > stub::card[cudaDevAttrMaxSharedMemoryPerBlockOptin]) {
    return stub::refuse("the card has less shared memory");
  }
  return stub::opted_in[reinterpret_cast<void*>(kernel)] = bytes, nullptr;
}

template <class First, class Second>
cudaError_t cudaLaunchKernel(void (*kernel)(First, Second), dim3 blocks, dim3 threads,
                             void** arguments, size_t shared_bytes, cudaStream_t) {
  using namespace stub;
  static_assert(sizeof(First) + sizeof(Second) <= most_bytes_of_arguments);
  const auto allowed = opted_in.try_emplace(reinterpret_cast<void*>(kernel), usual_shared_bytes);
  if (!blocks.x || blocks.x > most_blocks) return refuse("wrong number of blocks");
  if (!threads.x || threads.x > most_threads) return refuse("wrong number of threads");
  if (shared_bytes > allowed.first->second) return refuse("too much shared memory");
  last_launch = {blocks.x, threads.x, shared_bytes};

  // All blocks run at once, so that two which touched one number would be reported too.
  std::deque<Block> all;
  std::vector<std::jthread> running;
  for (unsigned number = 0; runs_blocks && number < blocks.x; number++) {
    Block* const own = &all.emplace_back(threads.x, shared_bytes);
    for (unsigned thread = 0; thread < threads.x; thread++) {
      running.emplace_back([=] {
        block = own, blockIdx = {number}, threadIdx = {thread};
        jblotto::shared_memory = reinterpret_cast<double (*)[]>(own->memory.data());
        kernel(*static_cast<First*>(arguments[0]), *static_cast<Second*>(arguments[1]));
      });
    }
  }
  return nullptr;
}
