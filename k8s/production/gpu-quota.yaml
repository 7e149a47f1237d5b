# Three model replicas of two GPUs, a fourth during a rollout, and a training Job of eight.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: gpus
spec:
  hard:
    requests.nvidia.com/gpu: "16"
