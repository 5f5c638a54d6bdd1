"""Real servers, and checks that share no code with the service, for tests and benchmarks."""
