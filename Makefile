# `make run` and `make test` do all the set-up on Debian or Ubuntu, given Rust.

FEATURES := soapy

BUILD_PACKAGES := build-essential libsoapysdr-dev pkg-config
# The console loads these when it starts.
WINDOW_PACKAGES := libegl1 libgl1 libgl1-mesa-dri libx11-xcb1 libxcursor1 libxi6 \
	libxkbcommon-x11-0 libxrandr2
TEST_PACKAGES := iperf3 iproute2 iputils-ping libhackrf-dev openssh-client openssh-server \
	python3-venv soapysdr0.8-module-hackrf soapysdr0.8-module-uhd tshark uhd-soapysdr xauth xdotool \
	xvfb

# The reference reader of SigMF checks our recordings. Debian does not package it.
PYTHON := target/python
SIGMF := sigmf==1.14.0

FUZZ_SECONDS := 60

.PHONY: settings run test test-radios deb promises lint fuzz slurm soak build-packages test-packages

run: build-packages
	@scripts/install-packages $(WINDOW_PACKAGES)
	cargo run --release --locked --features '$(FEATURES)' -- $(ARGS)

# With the variable, a test whose tool is missing fails instead of skipping.
test: test-packages $(PYTHON)/bin/sigmf_validate
	PATH="$(abspath $(PYTHON))/bin:$$PATH" HOPBENCH_TEST_TOOLS=1 cargo test --workspace --locked --features '$(FEATURES)'

# The part of `test` that runs on stand-in radios.
test-radios: test-packages
	HOPBENCH_TEST_TOOLS=1 cargo test --workspace --locked --features '$(FEATURES)' \
		--test stand_ins --test radios --test hosts

# That programs written against the last release still build.
promises: build-packages
	scripts/check-promises

lint: build-packages
	cargo fmt --all --check
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --workspace --all-targets --locked --features '$(FEATURES)' -- -D warnings
	cargo clippy --manifest-path fuzz/Cargo.toml --all-targets --locked -- -D warnings

deb: build-packages
	@scripts/install-packages dpkg-dev
	cargo build --release --locked --features '$(FEATURES)'
	packaging/build-deb target/release/hopbench target $(WINDOW_PACKAGES)

# Writes the JSON Schemas and docs/settings.md from the types.
settings:
	HOPBENCH_RENEW=1 cargo test --locked -p hopbench-study --lib schema

# Sanitizers need nightly Rust, and the code under test has no `unsafe`.
fuzz: build-packages
	cargo fuzz --version >/dev/null 2>&1 || cargo install cargo-fuzz --locked
	cargo fuzz run --sanitizer none mac -- -max_total_time=$(FUZZ_SECONDS)
	cargo fuzz run --sanitizer none routing -- -max_total_time=$(FUZZ_SECONDS)

$(PYTHON)/bin/sigmf_validate: | test-packages
	@echo "Installing $(SIGMF) from PyPI into $(PYTHON)"
	python3 -m venv $(PYTHON)
	$(PYTHON)/bin/pip install --quiet $(SIGMF)

# Submits a sweep to a real one-node Slurm, which sees only loopback. It needs root or sudo.
slurm: build-packages
	@scripts/install-packages iproute2 munge slurm-wlm
	cargo build --locked --no-default-features
	scripts/try-slurm target/debug/hopbench

# Half an hour on four stand-in radios, with faults injected.
soak: test-packages
	cargo build --release --locked --no-default-features --features soapy
	scripts/soak target/release/hopbench

build-packages:
	@scripts/install-packages $(BUILD_PACKAGES)

test-packages:
	@scripts/install-packages $(BUILD_PACKAGES) $(WINDOW_PACKAGES) $(TEST_PACKAGES)
