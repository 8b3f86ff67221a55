# A tag v1.2.3 builds and tests the addon for each platform, and publishes one package for each and then rateloom itself.
name: release
on:
  push:
    tags: ["v*"]

jobs:
  check:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 22 }
      - run: node scripts/release.js tag "$GITHUB_REF_NAME"
      - uses: dtolnay/rust-toolchain@stable
      # With CI set, the tests insist on real data that only .ci/run's machine has.
      - run: env -u CI npm test

  build:
    needs: check
    strategy:
      fail-fast: false
      matrix:
        include:
          # napi-rs's toolchain links against glibc 2.17, and not the runner's.
          - { target: x86_64-unknown-linux-gnu, host: ubuntu-24.04, flags: --use-napi-cross }
          - { target: aarch64-unknown-linux-gnu, host: ubuntu-24.04-arm, flags: --use-napi-cross }
          - { target: x86_64-unknown-linux-musl, host: ubuntu-24.04, flags: --cross-compile }
          - { target: aarch64-unknown-linux-musl, host: ubuntu-24.04-arm, flags: --cross-compile }
          - { target: x86_64-apple-darwin, host: macos-15-intel }
          - { target: aarch64-apple-darwin, host: macos-15 }
          - { target: x86_64-pc-windows-msvc, host: windows-2025 }
          - { target: aarch64-pc-windows-msvc, host: windows-11-arm }
    runs-on: ${{ matrix.host }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 22 }
      - uses: dtolnay/rust-toolchain@stable
        with: { targets: "${{ matrix.target }}" }
      - if: endsWith(matrix.target, 'musl')
        run: pipx install --include-deps cargo-zigbuild && echo "CARGO_ZIGBUILD_PYTHON_PATH=$(pipx environment -V PIPX_LOCAL_VENVS)/cargo-zigbuild/bin/python" >> "$GITHUB_ENV"
      - run: npm ci --ignore-scripts
      - run: >-
          npx napi build --release --platform --no-js --manifest-path native/binding/Cargo.toml --output-dir native
          --target ${{ matrix.target }} ${{ matrix.flags }}
      - if: endsWith(matrix.target, 'gnu')
        run: node scripts/release.js glibc native/*.node
      - if: ${{ !endsWith(matrix.target, 'musl') }}
        run: npm start && npx vitest run --project quick test/kernels test/recommender/serving
        env: { CI: "" }
      - if: endsWith(matrix.target, 'musl')
        run: docker run --rm -v "$PWD:/work" -w /work node:22-alpine node -e "require('./native/' + fs.readdirSync('native').find((name) => name.endsWith('.node'))).vectorPaths({})"
      - uses: actions/upload-artifact@v4
        with: { name: "${{ matrix.target }}", path: native/*.node, if-no-files-found: error }

  publish:
    needs: build
    runs-on: ubuntu-24.04
    permissions: { contents: read, id-token: write }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 22 }
      - uses: actions/download-artifact@v4
        with: { path: artifacts }
      - uses: dtolnay/rust-toolchain@stable
      # The addon declares its own types. The binary itself ships in its platform's package.
      - run: npm ci --ignore-scripts && npm run build && rm native/*.node
      - run: npx napi create-npm-dirs && npx napi artifacts
      # This publishes the platforms' packages, and lists them as optional dependencies.
      - run: |
          npm config set "$(npm config get registry | sed 's/^https://'):_authToken" "$NPM_TOKEN"
          npx napi pre-publish --tag-style npm --no-gh-release
          npm publish --ignore-scripts --access public
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
