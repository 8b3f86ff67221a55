# A tag v1.2.3 builds the addon for each platform, and publishes one package for each and then rateloom itself.
name: release
on:
  push:
    tags: ["v*"]

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: x86_64-unknown-linux-gnu, host: ubuntu-22.04 }
          - { target: aarch64-unknown-linux-gnu, host: ubuntu-22.04-arm }
          - { target: x86_64-unknown-linux-musl, host: ubuntu-22.04, flags: --cross-compile }
          - { target: aarch64-unknown-linux-musl, host: ubuntu-22.04, flags: --cross-compile }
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
      - if: matrix.flags
        run: pip install cargo-zigbuild
      - run: npm ci --ignore-scripts
      - run: >-
          npx napi build --release --platform --no-js --manifest-path native/binding/Cargo.toml --output-dir native
          --target ${{ matrix.target }} ${{ matrix.flags }}
      - if: ${{ !matrix.flags }}
        run: npm start
      - uses: actions/upload-artifact@v4
        with: { name: "${{ matrix.target }}", path: native/*.node, if-no-files-found: error }

  publish:
    needs: build
    runs-on: ubuntu-latest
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
