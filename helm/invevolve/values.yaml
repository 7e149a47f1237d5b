# These defaults need no GPU and no CRD. profiles/ holds three tested sets of changes.

image:
  repository: invevolve
  tag: ""  # every empty tag is the chart's appVersion
imagePullPolicy: IfNotPresent
imagePullSecrets: []  # names

# The chart makes no Secret. k8s/make-secrets.sh prints a set with these names. The sandbox gets
# only its own certificate and the internal token's digest.
database:
  secretName: invevolve-database
  key: url  # postgresql://USER:PASSWORD@HOST/NAME
  caKey: ""  # a key to mount, for ?sslmode=verify-full&sslrootcert=/etc/invevolve/database-ca.crt
  waitingClaim: ""  # a ReadWriteMany claim, on which orders' records wait out an outage and their pod
tokens:
  # Keys: write and read, which the scheduler accepts; internal, which opens the other three
  # services; and internal-digest, which is sha256: and that token's SHA-256.
  secretName: invevolve-tokens
  testKey: read  # `helm test` sends this key, so it must hold one bare token
  scopedKey: ""  # a key with a line for each scoped token: NAME TOKEN roles=A,B cohorts=C,D
tls:
  enabled: true  # turn off only under a service mesh that encrypts
  secretName: invevolve-tls  # tls.crt, tls.key and ca.crt
  sandboxSecretName: invevolve-sandbox-tls  # tls.crt and tls.key from the same authority, valid for the sandbox alone

listenAddress: 0.0.0.0  # "::" on an IPv6 cluster
logLevel: info
service:  # the scheduler's address for clients
  type: ClusterIP
  annotations: {}
console:  # with the HTTP API, on that Service's port 8080
  enabled: true
  url: ""  # what users type, such as https://orders.example.com; for links in webhooks
ingress:  # for the console and the HTTP API; gRPC needs a route of your own
  enabled: false
  host: ""  # such as orders.example.com; it also gives console.url
  className: ""
  tlsSecretName: ""  # the public certificate; empty for the ingress controller's own
  annotations: {}  # let it speak HTTPS to the scheduler, pass 256 MiB, and wait ten minutes
webhooks:
  secretName: ""
  key: webhooks  # a line for each: URL SECRET [events=A,B] [cohorts=C,D]

controller:  # for InventoryCohort resources
  enabled: false
  namespaces: []  # those to watch; by default the release's own
  sources: [postgresql, s3]  # the kinds that a resource may name; also gs, az, https and http
  secretNames: []  # the only Secrets that it may read there; empty for any that is labelled for it
  clusterRoles: true  # to upgrade its definition, and to let a namespace be deleted with its cohorts
  tokenKey: controller  # in the tokens' Secret: a bare token, good for those namespaces' cohorts
  resources:
    requests: {cpu: 100m, memory: 512Mi}
    limits: {memory: 4Gi}  # it reads two sources at once
  extraArgs: []
  extraEnv: []
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}

# All four services take the keys from `replicas` to `podAnnotations`.
scheduler:
  replicas: 1  # under an autoscaler, the least
  maxReplicas: 1
  slots: 1  # work that one replica runs at once: epochs here, calls in the others
  drainSeconds: 120  # time to finish that work on stopping; an idle pod stops at once
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {memory: 4Gi}
  extraArgs: []
  extraEnv: []
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}
generator:
  replicas: 1
  maxReplicas: 4
  slots: 8
  drainSeconds: 900
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {memory: 3Gi}
sandbox:
  replicas: 1
  maxReplicas: 8
  slots: 2
  drainSeconds: 900
  resources:
    requests: {cpu: 2, memory: 2Gi}  # a replay uses as many threads as the CPU request
    limits: {}  # by default 2Gi of memory, plus 2Gi for each slot, or 10Gi with model.agent
  image:
    repository: invevolve-sandbox
    tag: ""
  runtimeClassName: ""  # gvisor, from k8s/production
  allowUnisolated: false  # for a gVisor in which neither Landlock nor bubblewrap works
certifier:
  replicas: 1
  maxReplicas: 1
  slots: 2
  drainSeconds: 120
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {memory: 3Gi}

model:
  mode: builtin  # builtin, external or kserve
  name: glm-4.7-flash
  url: ""  # with mode external: the base of an OpenAI-compatible API
  agent: false  # give the model a workspace and bash in the sandbox
  builtinRounds: 0  # rounds for the built-in proposer, before the model's
  apiKey:  # optional; with mode kserve, vLLM requires it too
    secretName: ""
    key: key
  kserve:
    # With hf://, each new pod downloads the weights: raise the memory limit of KServe's storage
    # initializer from its 1 GiB.
    storageUri: hf://zai-org/GLM-4.7-Flash
    image: vllm/vllm-openai:v0.32.0
    replicas: 1
    maxReplicas: 3
    gpus: 2  # per replica, in tensor parallel; the weights take about 60 GB
    gpuResource: nvidia.com/gpu
    maxModelLength: 131072
    maxSequences: 32  # requests that one replica runs at once; the rest wait
    targetWaiting: 4  # waiting requests per replica that KEDA aims for
    toolCallParser: glm47  # change both parsers with the model's family
    reasoningParser: glm45
    startupSeconds: 1800  # time to load; a search waits as long for a model that is down
    drainSeconds: 300
    sharedMemory: 8Gi
    resources:
      requests: {cpu: 8, memory: 64Gi}
      limits: {memory: 96Gi}
    extraArgs: []
    extraEnv: []
    nodeSelector: {}
    tolerations: []

autoscaling:
  mode: none  # none, keda or hpa; it applies wherever maxReplicas is above replicas
  prometheusUrl: http://prometheus-operated.monitoring.svc:9090
  cpuUtilization: 70  # with mode hpa
  scaleDownSeconds: 300  # how long demand must stay low first
  modelScaleDownSeconds: 1800  # with mode keda; KServe's HPA has no such setting

monitoring:
  enabled: false  # monitors and alerts; needs the Prometheus Operator's CRDs
  labels: {}  # whatever your Prometheus selects them by
  interval: 15s
  runbookUrl: docs/runbook.md  # where your team reads that page
  alerts: {}  # by name: {enabled, for, severity, expr}
dashboards:
  enabled: true  # they can show any release, so with several leave this on in one
  labels:
    grafana_dashboard: "1"
  annotations: {}

networkPolicy:
  enabled: true
  # Each list holds NetworkPolicy peers. An empty list allows nobody.
  clients:
    - podSelector:
        matchLabels: {invevolve/client: "true"}
  ingress: []  # the ingress controller's pods
  prometheus:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  dns:  # with NodeLocal DNSCache, add its address
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: kube-system}
  database:
    - podSelector:
        matchLabels: {app.kubernetes.io/name: postgresql}
  databasePort: 5432
  externalModel: &internet
    - ipBlock:
        cidr: 0.0.0.0/0
        except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
  externalModelPort: 0  # 0 for the URL's; behind a Service, give the pod's
  downloads: *internet  # weights, on port 443
  webhooks: *internet
  webhookPorts: [443]
  sources: *internet  # where the controller pulls sales from
  sourcePorts: [443, 5432]
  apiServer:  # for the controller and for promotion, on ports 443 and 6443
    - ipBlock:
        cidr: 0.0.0.0/0
        except: [169.254.0.0/16]
  cilium: false  # also allow the API server in Cilium's terms; on by itself where Helm sees Cilium

retraining:
  enabled: false
  schedule: "0 2 1 * *"
  timeZone: Etc/UTC
  image:
    repository: invevolve-training
    tag: ""
  config: paper  # paper, lora or cpu; to promote, it must train the family that model.kserve serves
  set: []  # such as grpo.max_steps=20
  promote: true  # with model.mode kserve: serve the new model if it beats the present one
  gpus: 8
  gpuResource: nvidia.com/gpu
  cpu: 64
  memory: 768Gi
  sharedMemory: 64Gi
  volumeClaim: invevolve-training
  secretName: ""  # variables, such as HF_TOKEN
  queue: ""  # a Kueue LocalQueue
  retries: 3
  hours: 48
  nodeSelector: {}
  tolerations: []
