#!/bin/sh
# Builds the Rust crate as engine.a. It runs in src. The crate is the checkout around the package, or else its bundle.
set -eu
PATH="$PATH:$HOME/.cargo/bin"
command -v cargo >/dev/null || { echo "doptstream needs cargo; see https://rustup.rs" >&2; exit 1; }

bundle=../tools/engine.tar.gz
crate=../../../../..
if [ -f "$crate/src/front/r/mod.rs" ]; then
    target=${CARGO_TARGET_DIR:-$crate/target}
elif [ -f "$bundle" ]; then
    if [ -z "${CARGO_TARGET_DIR:-}" ]; then
        CARGO_TARGET_DIR=$(mktemp -d)
        trap 'rm -rf "$CARGO_TARGET_DIR"' EXIT
    fi
    target=$CARGO_TARGET_DIR
    # The same bundle gets the same folder, so a shared target builds it once.
    crate=$target/engine-$(cksum <"$bundle" | cut -d ' ' -f 1)
    mkdir -p "$crate"
    tar -xzf "$bundle" -C "$crate"
else
    echo "The engine's source is missing. Run 'Rscript bootstrap.R' in the package's folder before 'R CMD build'." >&2
    exit 1
fi

cargo rustc --manifest-path "$crate/Cargo.toml" --target-dir "$target" --locked --release --lib --crate-type staticlib \
    --features r
cp "$target/release/libdopt_stream.a" engine.a

# Its symbols stay its own, and what is not used is left out.
: >engine.flags
[ "$(uname)" != Linux ] || echo "-Wl,--exclude-libs,ALL -Wl,--gc-sections -Wl,-S" >engine.flags
