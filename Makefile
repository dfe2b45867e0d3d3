# Front door to cargo and CMake. Everything that is built or fetched stays under target/, but for the system's packages.
PREFIX ?= /usr/local
PYTHON ?= python3
CMAKE_FLAGS ?=

export SNC_BUILD ?= $(CURDIR)/target/cmake
TOOLS := $(CURDIR)/target/python
LINTERS := $(CURDIR)/target/linters
export PATH := $(PATH):$(HOME)/.cargo/bin:$(TOOLS)/cmake/data/bin
export PYTHONPATH := $(CURDIR)/scripts:$(CURDIR)/tests/system:$(TOOLS)
export PYTHONDONTWRITEBYTECODE := 1
export FILE
CMAKE := $(or $(shell command -v cmake),$(TOOLS)/cmake/data/bin/cmake)
# Without OpenSSL's headers, cargo builds it from source.
export FEATURES := $(shell pkg-config --atleast-version=3 openssl 2>/dev/null || echo --features vendored-openssl)
PIP := PIP_ROOT_USER_ACTION=ignore $(PYTHON) -m pip install --quiet --disable-pip-version-check --upgrade --target
SPEED := cargo bench --locked --no-default-features --features bfkw,quic,sim $(FEATURES) --bench speed

.PHONY: all builders testers cross-build demo tested test release-test model mutants lint header install bench bench-links bench-more evaluate java android cross-test net-test soak fuzz cmake matplotlib libtorrent zig clean
.NOTPARALLEL:

all: cmake
	@"$(CMAKE)" -S . -B "$(SNC_BUILD)" -DCMAKE_BUILD_TYPE=Release -DCMAKE_RULE_MESSAGES=OFF -DCMAKE_TARGET_MESSAGES=OFF \
		-DSNC_EXAMPLES=ON -DSNC_TOOL=ON --log-level=NOTICE $(PARTS) $(CMAKE_FLAGS) >/dev/null
	@"$(CMAKE)" --build "$(SNC_BUILD)" -- --no-print-directory

# These install the system's packages that are missing.
builders testers:
	@scripts/set-up $@

cmake: builders
	@test -x "$(CMAKE)" || $(PIP) "$(TOOLS)" cmake

matplotlib:
	@$(PYTHON) -c 'import matplotlib' 2>/dev/null || $(PIP) "$(TOOLS)" matplotlib

libtorrent:
	@$(PYTHON) -c 'import libtorrent' 2>/dev/null || $(PIP) "$(TOOLS)" 'libtorrent==2.0.*'

zig:
	@test -x "$(TOOLS)/ziglang/zig" || $(PIP) "$(TOOLS)" 'ziglang==0.14.*'

demo: all
	@$(PYTHON) scripts/demo.py

TESTED := $(CURDIR)/target/tested
# With --workspace, the dependencies have the features that the linter gives them, and their C code compiles once.
CARGO_TEST := RUSTC_WORKSPACE_WRAPPER="$(CURDIR)/scripts/rustc-for-tests" cargo test --locked --workspace $(FEATURES)

# Builds the library once, for the Rust, C, Java and system tests.
tested: builders testers
	$(CARGO_TEST) --no-run
	@mkdir -p "$(TESTED)" && ln -sf ../debug/deps/libsnc.a ../debug/snc "$(TESTED)"
	@$(MAKE) --no-print-directory all SNC_BUILD="$(TESTED)/cmake" \
		PARTS='-DSNC_PREBUILT="$(TESTED)" -DSNC_TESTS=ON -DSNC_JAVA=$(if $(shell command -v javac),ON,OFF)'

# The system tests mostly wait, and the Rust tests take the processor time that they leave.
test: tested
	nice -n 19 env $(CARGO_TEST) >"$(TESTED)/rust.log" 2>&1 & rust=$$!; \
		SNC_BUILD="$(TESTED)/cmake" $(PYTHON) scripts/unit.py tests/system; system=$$?; \
		wait $$rust; rust=$$?; cat "$(TESTED)/rust.log"; test $$system$$rust = 00

# Installing and packaging.
release-test: tested
	SNC_BUILD="$(TESTED)/cmake" $(PYTHON) -m unittest discover --start-directory tests/release --verbose

model:
	cargo test --locked $(FEATURES) --lib blame::model -- --include-ignored --nocapture --test-threads 1

mutants:
	$(PYTHON) scripts/mutants.py

lint:
	@test -x "$(LINTERS)/bin/ruff" || $(PIP) "$(LINTERS)" 'ruff==0.14.*' 'mypy==1.18.*'
	cargo fmt --check --all
	cargo fmt --check --manifest-path tests/kernels/Cargo.toml
	cargo clippy --locked --workspace --all-targets $(FEATURES) -- -D warnings
	cargo clippy --locked --no-default-features --features allocator -- -D warnings
	cargo clippy --locked --no-default-features --features router-tool -- -D warnings
	cc -std=c99 -Wall -Wextra -Werror -pedantic -Iinclude -fsyntax-only benches/*.c benches/links/*.c
	"$(LINTERS)/bin/ruff" check --no-cache scripts tests
	"$(LINTERS)/bin/ruff" format --no-cache --check scripts tests
	PYTHONPATH="$(LINTERS)" $(PYTHON) -m mypy --strict --ignore-missing-imports --follow-imports=silent --cache-dir target/mypy scripts

header:
	SNC_WRITE_HEADER=1 $(CARGO_TEST) --test suite the_committed_header_is_current

install: all
	DESTDIR="$(DESTDIR)" "$(CMAKE)" --install "$(SNC_BUILD)" --prefix "$(PREFIX)"

bench:
	$(SPEED)

bench-links: all matplotlib libtorrent
	cargo build --locked --profile router --bin snc --no-default-features --features router-tool
	unshare --map-root-user --net --mount $(PYTHON) scripts/links.py $(ROWS)
	$(PYTHON) scripts/plots.py

bench-more: all
	$(PYTHON) scripts/goodput.py
	$(SPEED) "$(SNC_BUILD)/libsnc.so"
	$(SPEED) flood
	$(SPEED) growth
	$(CARGO_TEST) --test suite -- mesh::items mesh::moving --include-ignored --nocapture --test-threads 1

java evaluate net-test: PARTS = -DSNC_JAVA=ON
java: all

evaluate: all matplotlib
	cargo bench --locked --profile dev $(FEATURES) --bench detection >target/detection.json
	$(PYTHON) scripts/evaluate.py

android:
	$(PYTHON) scripts/android.py

cross-build: cmake
	@scripts/set-up cross-builders
	$(PYTHON) scripts/cross_build.py

cross-test: all zig
	$(PYTHON) scripts/cross.py $(ROWS)

net-test: all
	unshare --map-root-user --net --mount $(PYTHON) tests/system/faults.py --verbose

soak: all
	$(PYTHON) scripts/goodput.py 100 1024
	$(PYTHON) scripts/scale.py

fuzz:
	$(PYTHON) scripts/fuzz.py

clean:
	rm -rf target
