# A model behind any OpenAI-compatible API, and plain HPAs. It needs no GPU and no CRD.
model:
  mode: external
  url: https://llm.example.com/v1
  name: glm-4.7-flash
  apiKey:
    secretName: invevolve-model-key
autoscaling:
  mode: hpa
