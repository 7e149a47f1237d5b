# An example. Apply it, and a Secret for its source, in a namespace that the controller watches:
#
#   kubectl create secret generic erp --from-literal url=postgresql://USER:PASSWORD@HOST/NAME
#   kubectl label secret erp invevolve.io/source=true
apiVersion: invevolve.io/v1alpha1
kind: InventoryCohort
metadata:
  name: grocery
spec:
  leadTime: 5
  holdingCost: 1
  lostSaleCost: 10
  knownAhead: [is_in_mailer, is_on_display]
  mode: approval
  source:
    schedule: "30 4 * * *"
    timeZone: Europe/Berlin
    sales:
      secretName: erp
      query: SELECT date, sku, demand, is_in_mailer, is_on_display FROM sales
