#!/bin/sh
# Builds the Rust crate as engine.a. It runs in src. The crate is the checkout around the package, or else its bundle.
set -eu
PATH="$PATH:$HOME/.cargo/bin"
command -v cargo >/dev/null || { echo "doptstream needs cargo; see https://rustup.rs" >&2; exit 1; }

bundle=../tools/engine.tar.gz
crate=../../../../..
if [ -f "$crate/src/front/r/mod.rs" ]; then
    target=${CARGO_TARGET_DIR:-$crate/target}
    source=checkout
elif [ -f "$bundle" ]; then
    if [ -z "${CARGO_TARGET_DIR:-}" ]; then
        CARGO_TARGET_DIR=$(mktemp -d)
        trap 'rm -rf "$CARGO_TARGET_DIR"' EXIT
    fi
    target=$CARGO_TARGET_DIR
    source=$(cksum <"$bundle" | cut -d ' ' -f 1)
    crate=$target/engine-$source
    mkdir -p "$crate"
    tar -xzf "$bundle" -C "$crate"
else
    echo "The engine's source is missing. Run 'Rscript bootstrap.R' in the package's folder before 'R CMD build'." >&2
    exit 1
fi

# In a shared target, the metadata keeps cargo from taking the build of one source for that of another.
cargo rustc --manifest-path "$crate/Cargo.toml" --target-dir "$target" --locked --release --lib --crate-type staticlib \
    --features r -- -C "metadata=$source"
cp "$target/release/libdopt_stream.a" engine.a

# Its symbols stay its own, and what is not used is left out.
: >engine.flags
[ "$(uname)" != Linux ] || echo "-Wl,--exclude-libs,ALL -Wl,--gc-sections -Wl,-S" >engine.flags
