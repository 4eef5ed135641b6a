# The parts that are not Rust. `tools/polyglot build` installs their toolchains, and runs this.

WIT := wit/world.wit
CLANG := clang-19 --target=wasm32-wasi

all: build/words-c.wasm build/tally.wasm build/report.wasm build/author.wasm

# The link is a step of its own: with -O, clang gives its output to any wasm-opt that it finds, which rejects components.
build/words-c.wasm: words-c/words.c $(WIT) toolchains/wit-bindgen.txt | build
	wit-bindgen c wit --world splitter --out-dir build/c
	cd build/c && $(CLANG) -O2 -Wall -Wextra -Werror -I. -c ../../$< splitter.c
	$(CLANG) -mexec-model=reactor -fuse-ld="$$(command -v wasm-component-ld)" build/c/*.o -o $@

build/tally.wasm: tally/tally.py $(WIT) toolchains/requirements.txt | build
	componentize-py --quiet -d wit -w tallier componentize --python-path tally tally -o $@

build/report.wasm: report/report.js $(WIT) toolchains/package-lock.json | build
	jco componentize $< --wit wit --world-name reporter -o $@

build/author.wasm: author/main.go toolchains/requirements.txt | build
	GOOS=wasip1 GOARCH=wasm GOTOOLCHAIN=local go -C author build -buildvcs=false -o ../$@

build:
	mkdir -p $@

.PHONY: all
.DELETE_ON_ERROR:
