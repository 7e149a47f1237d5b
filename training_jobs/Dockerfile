# The training Job's image. `make training-image` builds it.
# A base of your own needs Python 3.11, pip and apt.
ARG BASE_IMAGE=python:3.11-slim-bookworm
FROM $BASE_IMAGE
# GKE mounts the node's driver here. The wheels bring CUDA 13, which needs driver 580 or later.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64 PATH=$PATH:/usr/local/nvidia/bin

# The sandbox needs libseccomp, and Triton compiles its launchers with a C compiler.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev libseccomp2 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY helm/invevolve/Chart.yaml /src/helm/invevolve/
COPY cli /src/cli
COPY core /src/core
COPY sandbox_runner /src/sandbox_runner
COPY services /src/services
COPY training_jobs /src/training_jobs
# pip cannot override a dependency's pin.
RUN pip install --no-cache-dir uv \
    && cd /src \
    && uv pip install --system --no-cache --compile-bytecode \
        --requirement training_jobs/image-requirements.txt --override training_jobs/image-overrides.txt \
    && rm -rf /src

USER 10001:10001
ENTRYPOINT ["invevolve"]
