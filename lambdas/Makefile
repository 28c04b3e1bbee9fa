# `sam build` runs this target in the root of the repository.
PYTHON ?= python3

.PHONY: build-Worker
build-Worker:
	"$(PYTHON)" infra/build_package.py "$(ARTIFACTS_DIR)"
