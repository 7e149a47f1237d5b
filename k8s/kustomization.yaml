# What the production profile needs beside the chart. The other profiles need only base/.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [base, production]
