# Short names for the scripts in tools/, which also work without `just`.

set positional-arguments

# Play the example game
play *args:
    tools/play "$@"

# Run the tests
test *args:
    tools/test "$@"

# Check formatting and lints
lint:
    tools/lint

# Format the host, the tests and the guests
fmt:
    cargo fmt --all
    cargo fmt --all --manifest-path guests/Cargo.toml

# Build all the guests, or the named examples and packages
guests *names:
    tools/build-guests "$@"

# Build the example that mixes five languages
polyglot:
    tools/polyglot build

# Measure envhost beside its peers
bench *groups:
    tools/bench "$@"

# Run all that CI runs
ci:
    .ci/run
