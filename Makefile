# Front door to cargo and CMake. Everything that is built or fetched stays under target/.
PREFIX ?= /usr/local
PYTHON ?= python3
CMAKE_FLAGS ?=

BUILD := $(CURDIR)/target/cmake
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

.PHONY: all demo test release-test model mutants lint header install bench bench-links bench-more evaluate java android cross-test net-test soak fuzz cmake matplotlib zig clean
.NOTPARALLEL:

all: cmake
	@"$(CMAKE)" -S . -B "$(BUILD)" -DCMAKE_BUILD_TYPE=Release -DCMAKE_RULE_MESSAGES=OFF -DCMAKE_TARGET_MESSAGES=OFF \
		-DSNC_EXAMPLES=ON -DSNC_TOOL=ON --log-level=NOTICE $(PARTS) $(CMAKE_FLAGS) >/dev/null
	@"$(CMAKE)" --build "$(BUILD)" -- --no-print-directory

cmake:
	@test -x "$(CMAKE)" || $(PIP) "$(TOOLS)" cmake

matplotlib:
	@$(PYTHON) -c 'import matplotlib' 2>/dev/null || $(PIP) "$(TOOLS)" matplotlib

zig:
	@test -x "$(TOOLS)/ziglang/zig" || $(PIP) "$(TOOLS)" 'ziglang==0.14.*'

demo: all
	@$(PYTHON) scripts/demo.py

TESTED = -DSNC_TESTS=ON -DSNC_JAVA=$(if $(shell command -v javac),ON,OFF)

# The system tests use the tool that cargo's tests build.
test: PARTS = $(TESTED) -DSNC_TOOL=OFF
test: all
	cargo test --locked $(FEATURES)
	SNC_TOOL="$(CURDIR)/target/debug/snc" $(PYTHON) scripts/unit.py tests/system

# Installing, packaging, and compatibility with the last release. These build the library again.
release-test: PARTS = $(TESTED)
release-test: all
	$(PYTHON) -m unittest discover --start-directory tests/release --verbose

model:
	cargo test --locked $(FEATURES) --lib blame::model -- --include-ignored --nocapture --test-threads 1

mutants:
	$(PYTHON) scripts/mutants.py

lint:
	@test -x "$(LINTERS)/bin/ruff" || $(PIP) "$(LINTERS)" 'ruff==0.14.*' 'mypy==1.18.*'
	cargo fmt --check
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	cargo fmt --check --manifest-path tests/kernels/Cargo.toml
	cargo clippy --locked --all-targets $(FEATURES) -- -D warnings
	cargo clippy --locked --no-default-features -- -D warnings
	cargo clippy --manifest-path fuzz/Cargo.toml --target-dir target --no-default-features $(FEATURES:vendored-openssl=snc/vendored-openssl) -- -D warnings
	cc -std=c99 -Wall -Wextra -Werror -pedantic -Iinclude -fsyntax-only benches/timing.c benches/links/link.c
	"$(LINTERS)/bin/ruff" check --no-cache scripts tests
	"$(LINTERS)/bin/ruff" format --no-cache --check scripts tests
	PYTHONPATH="$(LINTERS)" $(PYTHON) -m mypy --strict --ignore-missing-imports --follow-imports=silent --cache-dir target/mypy scripts

header:
	SNC_WRITE_HEADER=1 cargo test $(FEATURES) --test suite the_committed_header_is_current

install: all
	DESTDIR="$(DESTDIR)" "$(CMAKE)" --install "$(BUILD)" --prefix "$(PREFIX)"

bench:
	$(SPEED)

bench-links: all matplotlib
	unshare --map-root-user --net --mount $(PYTHON) scripts/links.py
	$(PYTHON) scripts/plots.py

bench-more: all
	$(PYTHON) scripts/goodput.py
	$(SPEED) "$(BUILD)/libsnc.so"
	$(SPEED) flood
	$(SPEED) growth

java evaluate net-test: PARTS = -DSNC_JAVA=ON
java: all

evaluate: all matplotlib
	cargo bench --locked --profile dev $(FEATURES) --bench detection >target/detection.json
	$(PYTHON) scripts/evaluate.py

android:
	$(PYTHON) scripts/android.py

cross-test: all zig
	$(PYTHON) scripts/cross.py

net-test: all
	unshare --map-root-user --net --mount $(PYTHON) tests/system/faults.py --verbose

soak: all
	$(PYTHON) scripts/goodput.py 100 1024
	$(PYTHON) scripts/scale.py

fuzz:
	$(PYTHON) scripts/fuzz.py

clean:
	rm -rf target fuzz/target
