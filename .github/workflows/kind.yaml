name: Chart on kind
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
concurrency:
  group: kind-${{ github.ref }}
  cancel-in-progress: true

jobs:
  install-to-order:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: azure/setup-helm@v4
        with:
          version: v4.2.4
      - uses: helm/kind-action@v1
        with:
          install_only: true
      - run: make kind-up
      - run: make kind-order
      - if: failure()
        run: |
          kubectl --namespace invevolve describe pods,inventorycohorts
          kubectl --namespace invevolve logs --selector app.kubernetes.io/name=invevolve --prefix --tail 200

  training-image:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Make room for CUDA's libraries
        run: sudo rm -rf /usr/local/lib/android /usr/share/dotnet /opt/hostedtoolcache
      - run: make training-image
      - name: Import the trainer and vLLM in it
        run: >-
          docker run --rm --entrypoint python "$(docker images invevolve-training --quiet)"
          -c "import invevolve_training.stages, vllm"
