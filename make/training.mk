# torch, TRL and the cluster clients get their own environment, and their own pins.
TRAINING_ENV := .venv-training
TRAINING_BIN := $(TRAINING_ENV)/bin
TRAINING_PINS := training_jobs/constraints.txt
TRAINING_PACKAGES := .[training,cluster,pretrained] kubernetes-validate pytest pytest-xdist
# The pins are the image's. Its torch is a CUDA build of several GB, so tests take an earlier one.
TEST_TORCH := torch==2.13.0
TRAINING_RUN ?= out/training
TRAINING_SEED ?= 0
# A model this small gains nothing from more threads.
TRAINING_VARIABLES := OMP_NUM_THREADS=1 INVEVOLVE_THREADS=1 TOKENIZERS_PARALLELISM=false HF_HUB_OFFLINE=1

.PHONY: test-training train-cpu trained-model train-lora training-constraints

test-training: $(TRAINING_ENV)/installed ## The tests that need torch or the cluster clients
	$(TRAINING_VARIABLES) $(TRAINING_BIN)/pytest --numprocesses 2 --quiet \
		$(addprefix tests/training/test_,$(addsuffix .py,grpo agent_grpo sleep mixture_of_experts cluster promotion)) \
		tests/forecasters/test_pretrained.py

train-cpu: $(TRAINING_ENV)/installed ## Warm-start and GRPO-train a small model; run again to resume
	$(TRAINING_VARIABLES) $(TRAINING_BIN)/invevolve train run --config cpu --set seed=$(TRAINING_SEED) --out $(TRAINING_RUN)

trained-model: train-cpu $(INSTALLED) .venv-vllm/installed ## Let that model, on vLLM, propose in an epoch
	TRAINING_RUN=$(TRAINING_RUN) $(BIN)/pytest -m real_model -s -p no:xdist tests/training/test_served_model.py

train-lora: $(TRAINING_ENV)/installed $(INSTALLED) .venv-vllm/smollm2/model.safetensors ## A few steps of the lora recipe on SmolLM2
	$(TRAINING_VARIABLES) $(BIN)/pytest -m real_model -s -p no:xdist tests/training/test_lora_recipe.py

training-constraints: $(INSTALLED)
	set -f; printf '%s\n' $(TRAINING_PACKAGES) trl[vllm] | $(RESOLVE) - --no-emit-package invevolve \
		--override training_jobs/image-overrides.txt --output-file $(TRAINING_PINS)

$(TRAINING_ENV)/installed: $(PACKAGE) $(TRAINING_PINS)
	$(PYTHON) -m venv $(TRAINING_ENV)
	grep -vE '^(torch|triton|nvidia|cuda)' $(TRAINING_PINS) > $(TRAINING_ENV)/pins.txt
	set -f; $(TRAINING_BIN)/pip install --quiet --constraint $(TRAINING_ENV)/pins.txt $(TEST_TORCH) --editable $(TRAINING_PACKAGES)
	touch $@
