# Runs the linters and the tests that need no server. A release runs it too, before it builds anything.
name: test
on:
  push:
    branches: ["**"]
  pull_request:
  workflow_call:

permissions: { contents: read }

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20, cache: npm }
      - uses: dtolnay/rust-toolchain@stable
        with: { components: "clippy, rustfmt" }
      - run: npm run lint
      - run: cargo fmt --all --check --manifest-path native/Cargo.toml
      - run: cargo clippy --all-targets --manifest-path native/Cargo.toml -- -D warnings
      # With CI set, the tests insist on real data sets, which may not be passed on and so are not here.
      - run: unset CI && npm test && npm run test:slow
