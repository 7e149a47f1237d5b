# torch, TRL and the cluster clients get their own environment, and their own pins.
TRAINING_ENV := .venv-training
TRAINING_BIN := $(TRAINING_ENV)/bin
TRAINING_PINS := training_jobs/constraints.txt
TRAINING_PACKAGES := --editable '.[training,cluster,pretrained]' kubernetes-validate pytest pytest-xdist
TRAINING_RUN ?= out/training
# A model this small gains nothing from more threads.
TRAINING_VARIABLES := OMP_NUM_THREADS=1 INVEVOLVE_THREADS=1 TOKENIZERS_PARALLELISM=false HF_HUB_OFFLINE=1

.PHONY: test-training train-cpu trained-model training-constraints

test-training: $(TRAINING_ENV)/installed ## The tests that need torch or the cluster clients
	$(TRAINING_VARIABLES) $(TRAINING_BIN)/pytest --numprocesses 2 --quiet \
		$(addprefix tests/training/test_,$(addsuffix .py,grpo agent_grpo mixture_of_experts cluster promotion)) \
		tests/forecasters/test_pretrained.py

train-cpu: $(TRAINING_ENV)/installed ## Warm-start and GRPO-train a small model; run again to resume
	$(TRAINING_VARIABLES) $(TRAINING_BIN)/invevolve train run --config cpu --out $(TRAINING_RUN)

trained-model: train-cpu $(INSTALLED) .venv-vllm/installed ## Let that model, on vLLM, propose in an epoch
	TRAINING_RUN=$(TRAINING_RUN) $(BIN)/pytest -m real_model -s -p no:xdist tests/training/test_served_model.py

training-constraints: $(TRAINING_ENV)/installed
	$(TRAINING_BIN)/pip freeze --exclude-editable | sed 's/+.*//' > $(TRAINING_PINS)

$(TRAINING_ENV)/installed: $(PACKAGE) $(TRAINING_PINS)
	$(PYTHON) -m venv $(TRAINING_ENV)
	$(TRAINING_BIN)/pip install --quiet --constraint $(TRAINING_PINS) $(TRAINING_PACKAGES)
	touch $@
