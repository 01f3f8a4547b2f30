// The kernel's GPU form, with each block run as the host's threads, for ThreadSanitizer to watch.
//
//   host_threads OPERATION TOLERANCE TEAMS FAST_SHARE < buffers > results
//
// A block holds TEAMS trials, and that share of the scratch lies in its shared memory. With no
// teams, `gpu.h` chooses the shape for the stub's card. `host_threads.py` writes the buffers.
#include <cstdio>
#include <cstdlib>

#include "checks.h"
#include "on_the_stub.h"

using namespace jblotto;

struct OnHostThreads : OnGpu {
  int teams;
  double fast_share;

  template <class Operation, class T>
  const char* launch(const Call& call) const {
    if (!teams) return OnGpu::launch<Operation, T>(call);
    const BlockShape shape{teams, int(fast_share * call.scratch_rows)};
    return launch_blocks<Operation, T>(call, shape, stream);
  }
};

void read(void* to, size_t bytes) {
  if (bytes && fread(to, 1, bytes, stdin) != bytes) exit(2);
}

size_t bytes_of(Given buffer) { return buffer.count * (buffer.kind == Kind::float64 ? 8 : 4); }

// A list of buffers is its length, and then each one's kind, count and content.
size_t read_buffers(Given* buffers) {
  int64_t length, header[2];
  read(&length, sizeof length);
  for (Given* buffer = buffers; buffer < buffers + length; buffer++) {
    read(header, sizeof header);
    buffer->kind = Kind(header[0]), buffer->count = header[1];
    read(buffer->data = malloc(bytes_of(*buffer)), bytes_of(*buffer));
  }
  return length;
}

int main(int, char** words) {
  Request request;
  Given sizes;
  read_buffers(&sizes);
  request.operation = words[1], request.tolerance = atof(words[2]);
  request.sizes = static_cast<const int32_t*>(sizes.data), request.size_count = sizes.count;
  request.argument_count = read_buffers(request.arguments);
  request.result_count = read_buffers(request.results);
  // A first result that is sent empty is the first input, updated in place.
  if (!request.results[0].count) request.results[0] = request.arguments[1];

  const OnHostThreads device{{}, atoi(words[3]), atof(words[4])};
  const bool is_double = request.arguments[1].kind == Kind::float64;
  const std::string fault = is_double ? run<double>(device, request) : run<float>(device, request);
  fputs(fault.c_str(), stderr);
  for (size_t i = 0; i < request.result_count; i++) {
    fwrite(request.results[i].data, 1, bytes_of(request.results[i]), stdout);
  }
  return !fault.empty();
}
