# Teaches Argo CD the health of an InventoryCohort:
#
#   kubectl --namespace argocd patch configmap argocd-cm --patch-file k8s/argocd-health.yaml
data:
  resource.customizations.health.invevolve.io_InventoryCohort: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return {status = "Progressing", message = "The controller has yet to see this spec."}
    end
    local conditions = {}
    for _, condition in ipairs(status.conditions) do
      conditions[condition.type] = condition
    end
    local health = "Progressing"
    if conditions.Stalled then
      health = "Degraded"
    elseif conditions.AwaitingApproval or status.phase == "Paused" then
      health = "Suspended"
    elseif conditions.Ready.status == "True" then
      health = "Healthy"
    end
    return {status = health, message = (conditions.Stalled or conditions.AwaitingApproval or conditions.Ready).message}
