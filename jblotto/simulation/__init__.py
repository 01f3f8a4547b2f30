"""One round, repeated over time, batched over trials and spread over devices."""
