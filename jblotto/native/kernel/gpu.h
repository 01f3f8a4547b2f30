// The launch of an operation on a GPU. Nothing else in the kernel names CUDA's runtime.
#pragma once

#include <cuda_runtime.h>

#include "crew.h"

namespace jblotto {

struct CudaBarrier {
  PORTABLE void wait() const { __syncthreads(); }
  PORTABLE bool any(bool own) const { return __syncthreads_or(own); }
};

// Asking for one resident block leaves a thread enough registers to spill none.
template <class Operation, class T>
__global__ void __launch_bounds__(most_threads, 1)
    play_in_teams(const __grid_constant__ Call call, const BlockShape shape) {
  extern __shared__ double shared[];
  run_thread<Operation>(call, shape, blockIdx.x, threadIdx.x, reinterpret_cast<T*>(shared),
                        CudaBarrier{});
}

// It neither allocates nor waits, so XLA may record it in a CUDA graph.
template <class Operation, class T>
const char* launch_blocks(Call call, BlockShape shape, cudaStream_t stream) {
  const unsigned blocks = (call.trials + shape.teams - 1) / shape.teams;
  const size_t shared_bytes = shape.shared_numbers(call.members) * sizeof(T);
  void* arguments[] = {&call, &shape};
  const bool is_refused =
      cudaLaunchKernel(play_in_teams<Operation, T>, dim3(blocks), dim3(shape.teams * call.members),
                       arguments, shared_bytes, stream);
  return is_refused ? cudaGetErrorString(cudaGetLastError()) : nullptr;
}

struct OnGpu {
  cudaStream_t stream;

  static int64_t scratch_columns(int64_t trials) { return trials; }

  template <class Operation, class T>
  const char* launch(const Call& call) const {
    if (call.members < 1 || call.members > most_threads) return "a team has 1 to 256 threads";
    int device;
    Card card;
    const auto kernel = play_in_teams<Operation, T>;
    const auto read = [&](int& value, cudaDeviceAttr name) {
      return cudaDeviceGetAttribute(&value, name, device);
    };
    const bool is_refused =
        cudaGetDevice(&device) || read(card.processors, cudaDevAttrMultiProcessorCount) ||
        read(card.shared_bytes_a_processor, cudaDevAttrMaxSharedMemoryPerMultiprocessor) ||
        read(card.shared_bytes_a_block, cudaDevAttrMaxSharedMemoryPerBlockOptin) ||
        cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize,
                             card.shared_bytes_a_block);
    if (is_refused) return cudaGetErrorString(cudaGetLastError());
    return launch_blocks<Operation, T>(call, block_shape(call, card, sizeof(T)), stream);
  }
};

}  // namespace jblotto
