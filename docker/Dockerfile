# Two images, the targets `services` and `sandbox`. `make images` builds them.
# A base of your own needs Python 3.11, pip and apt.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM $BASE_IMAGE AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY docker/requirements.txt docker/
COPY helm/invevolve/Chart.yaml helm/invevolve/
COPY cli cli
COPY core core
COPY sandbox_runner sandbox_runner
COPY services services
COPY training_jobs training_jobs
RUN python -m venv /opt/invevolve \
    && /opt/invevolve/bin/pip install --no-cache-dir --requirement docker/requirements.txt

FROM $BASE_IMAGE AS runtime
COPY --from=build /opt/invevolve /opt/invevolve
ENV PATH=/opt/invevolve/bin:$PATH HOME=/tmp
# The base image ships no bytecode, and a read-only root would compile it again at each start.
RUN python -m compileall -q -x /site-packages/ "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')" \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /tmp invevolve \
    && install --directory --owner 10001 --group 10001 /var/lib/invevolve
# For LightGBM.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /tmp
EXPOSE 8080 9464 50051
ENTRYPOINT ["invevolve"]

# bubblewrap is for runtimes that lack Landlock and allow user namespaces.
FROM runtime AS sandbox
RUN apt-get update \
    && apt-get install --yes --no-install-recommends bubblewrap libseccomp2 \
    && rm -rf /var/lib/apt/lists/*
USER 10001:10001
CMD ["serve", "sandbox"]

FROM runtime AS services
USER 10001:10001
CMD ["--help"]
