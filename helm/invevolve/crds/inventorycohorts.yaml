# Written by `make crd`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: inventorycohorts.invevolve.io
  annotations:
    invevolve.io/generation: '2'
spec:
  group: invevolve.io
  scope: Namespaced
  names:
    kind: InventoryCohort
    plural: inventorycohorts
    singular: inventorycohort
    shortNames:
    - icohort
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Phase
      type: string
      jsonPath: .status.phase
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: SKUs
      type: integer
      jsonPath: .status.skus
    - name: Certified
      type: string
      jsonPath: .status.certifiedSaving
    - name: Realised
      type: string
      jsonPath: .status.realisedSaving
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Today
      type: string
      jsonPath: .status.today
      priority: 1
    - name: Live
      type: string
      jsonPath: .status.liveEpoch
      priority: 1
    - name: Awaiting
      type: string
      jsonPath: .status.awaitingEpoch
      priority: 1
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    schema:
      openAPIV3Schema:
        type: object
        description: SKUs whose ordering policies are evolved, certified and served together.
        required:
        - spec
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            type: object
            properties:
              leadTime:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 365
                description: '--lead-time: periods until an order arrives'
              holdingCost:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1000000000000
                description: '--holding-cost: cost of one unit left after a period'
              lostSaleCost:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1000000000000
                description: '--lost-sale-cost: cost of one unit of demand unmet'
              packSize:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 1
                maximum: 1000000000000
                description: '--pack-size: orders are multiples of this'
              minOrder:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1000000000000
                description: '--min-order: smallest order that the supplier accepts'
              maxOrder:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1000000000000
                description: '--max-order: largest order that the supplier accepts'
              orderDays:
                x-kubernetes-preserve-unknown-fields: true
                description: '--order-days: weekdays for orders, such as mon,thu'
              orderCost:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1000000000000
                description: '--order-cost: fixed cost of placing an order'
              shelfLife:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 3650
                description: '--shelf-life: periods in which a unit can be sold'
              wasteCost:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1000000000000
                description: '--waste-cost: cost of one unit thrown away'
              lifoShare:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1
                description: '--lifo-share: share of demand that takes the freshest'
              minStock:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1000000000000
                description: '--min-stock: units that should still be there at a delivery'
              maxStock:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1000000000000
                description: '--max-stock: most units on hand and on order together'
              knownAhead:
                x-kubernetes-preserve-unknown-fields: true
                description: '--known-ahead: planned features, such as promotions'
              seed:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                description: '--seed: for the search''s random choices'
              rounds:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 10000
                description: '--rounds: candidates to try (default: 60)'
              forecaster:
                type: string
                enum:
                - default
                - boosted
                - pretrained
                description: '--forecaster: boosted blends in a tree model, and pretrained Chronos-2 as
                  well (default: default)'
              holidays:
                type: string
                description: '--holidays: public holidays, such as US or DE-BY'
              gate:
                type: string
                enum:
                - cohort
                - block-t
                - hoeffding
                - none
                description: '--gate: what a policy must pass (default: cohort)'
              reference:
                type: string
                description: '--reference: base-stock, capped-base-stock, constant-order, newsvendor,
                  s-S, forecast, min-max or a policy; without it, each SKU''s best baseline'
              library:
                type: string
                description: '--library: seed the search with other cohorts'' certified policies: a folder,
                  to which this one''s is added; in the services, a cohort or a pattern such as shops.*'
              tuner:
                type: string
                enum:
                - fast
                - optuna
                description: '--tuner: optuna is the paper''s protocol (default: fast)'
              errorRate:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                description: '--error-rate: the chance of a false certificate (default: 0.05)'
              shiftMargin:
                x-kubernetes-preserve-unknown-fields: true
                description: '--shift-margin: max, historical, conditional, ipm, or a share of cost such
                  as 2% (default: max)'
              minImprovement:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1
                description: '--min-improvement: saving that unseats an incumbent (default: 0.005)'
              minFillRate:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1
                description: '--min-fill-rate: a further condition of the gate'
              targetFillRate:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                description: '--target-fill-rate: finds the lost-sale cost that serves this share of demand'
              inferStockOuts:
                type: boolean
                description: '--infer-stock-outs: guess them where the table marks none'
              gainBound:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                description: '--gain-bound: Hoeffding''s bound on a period''s gain'
              every:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                description: '--every: periods between epochs; about a month''s if not given; 0: no later
                  ones'
              drift:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                description: '--drift: shift in demand that starts an epoch; 0: never (default: 0.25)'
              mode:
                type: string
                enum:
                - auto
                - approval
                - shadow
                description: '--mode: deploy, wait, or only compare (default: auto)'
              shadowBeside:
                type: string
                enum:
                - reference
                - incumbent
                description: '--shadow-beside: what orders in shadow (default: reference)'
              rollout:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 1
                description: '--rollout: SKUs on which a new epoch starts; 0: all'
              rolloutEvery:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 1
                maximum: 91
                description: '--rollout-every: periods a step; two weeks'' if not given'
              retentionDays:
                x-kubernetes-preserve-unknown-fields: true
                pattern: ^ *[-+]?[0-9.]
                minimum: 0
                maximum: 36500
                description: '--retention-days: days to keep records; 0: for ever'
              source:
                type: object
                description: Where the sales come from. Without it, they are sent with `invevolve submit`.
                required:
                - sales
                properties:
                  sales:
                    type: object
                    description: The sales table.
                    properties:
                      url:
                        type: string
                        description: Such as s3://bucket/sales.csv, unless the Secret has a url.
                      query:
                        type: string
                        description: 'For a database: a SELECT, or a table''s name.'
                      secretName:
                        type: string
                        description: In this namespace, and labelled invevolve.io/source=true.
                  mapping:
                    type: object
                    description: The mapping table.
                    properties:
                      url:
                        type: string
                        description: Such as s3://bucket/sales.csv, unless the Secret has a url.
                      query:
                        type: string
                        description: 'For a database: a SELECT, or a table''s name.'
                      secretName:
                        type: string
                        description: In this namespace, and labelled invevolve.io/source=true.
                  items:
                    type: object
                    description: The items table.
                    properties:
                      url:
                        type: string
                        description: Such as s3://bucket/sales.csv, unless the Secret has a url.
                      query:
                        type: string
                        description: 'For a database: a SELECT, or a table''s name.'
                      secretName:
                        type: string
                        description: In this namespace, and labelled invevolve.io/source=true.
                  inStock:
                    type: object
                    description: The in-stock table.
                    properties:
                      url:
                        type: string
                        description: Such as s3://bucket/sales.csv, unless the Secret has a url.
                      query:
                        type: string
                        description: 'For a database: a SELECT, or a table''s name.'
                      secretName:
                        type: string
                        description: In this namespace, and labelled invevolve.io/source=true.
                  forecast:
                    type: object
                    description: The forecast table.
                    properties:
                      url:
                        type: string
                        description: Such as s3://bucket/sales.csv, unless the Secret has a url.
                      query:
                        type: string
                        description: 'For a database: a SELECT, or a table''s name.'
                      secretName:
                        type: string
                        description: In this namespace, and labelled invevolve.io/source=true.
                  receipts:
                    type: object
                    description: The receipts table.
                    properties:
                      url:
                        type: string
                        description: Such as s3://bucket/sales.csv, unless the Secret has a url.
                      query:
                        type: string
                        description: 'For a database: a SELECT, or a table''s name.'
                      secretName:
                        type: string
                        description: In this namespace, and labelled invevolve.io/source=true.
                  suppliers:
                    type: object
                    description: The suppliers table.
                    properties:
                      url:
                        type: string
                        description: Such as s3://bucket/sales.csv, unless the Secret has a url.
                      query:
                        type: string
                        description: 'For a database: a SELECT, or a table''s name.'
                      secretName:
                        type: string
                        description: In this namespace, and labelled invevolve.io/source=true.
                  schedule:
                    type: string
                    description: 'When to pull, as in cron (default: 0 4 * * *).'
                  timeZone:
                    type: string
                    description: 'The schedule''s (default: UTC).'
                  skuColumn:
                    type: string
                    description: '--sku-column: the column that holds the sku'
                  storeColumn:
                    type: string
                    description: '--store-column: the column that holds the store'
                  column:
                    x-kubernetes-preserve-unknown-fields: true
                    description: '--column: the column of any role, such as stock.on_hand=Bestand or items.lead_time=WBZ'
                  ignoreColumns:
                    x-kubernetes-preserve-unknown-fields: true
                    description: '--ignore-columns: columns to leave out, as Note or stock.Note; without
                      store, stores add up'
                  dateOrder:
                    type: string
                    enum:
                    - dmy
                    - mdy
                    - ymd
                    description: '--date-order: how to read 01/02/03'
                  decimal:
                    type: string
                    enum:
                    - .
                    - ','
                    description: '--decimal: the decimal mark'
                  encoding:
                    type: string
                    description: '--encoding: text encoding, such as cp1251 or gbk'
                  period:
                    type: string
                    enum:
                    - day
                    - week
                    - month
                    description: '--period: what one date stands for; days are added up to longer ones'
                  holdingRate:
                    x-kubernetes-preserve-unknown-fields: true
                    pattern: ^ *[-+]?[0-9.]
                    minimum: 0
                    maximum: 5
                    description: '--holding-rate: yearly holding cost as a share of unit_cost, such as
                      25%'
                  dateColumn:
                    type: string
                    description: '--date-column: the column that holds the date'
                  demandColumn:
                    type: string
                    description: '--demand-column: the column that holds the demand'
                  itemColumns:
                    x-kubernetes-preserve-unknown-fields: true
                    description: '--item-columns: in a table with a column per SKU, those that are SKUs'
                  featureColumns:
                    x-kubernetes-preserve-unknown-fields: true
                    description: '--feature-columns: in such a table, the columns that are features'
                  year:
                    x-kubernetes-preserve-unknown-fields: true
                    pattern: ^ *[-+]?[0-9.]
                    minimum: 1900
                    maximum: 2199
                    description: '--year: that of the first period, if labels have none'
                  salesTimeZone:
                    type: string
                    description: '--time-zone: the shop''s, such as Europe/Berlin, for timestamps in another'
                  sheet:
                    type: string
                    description: '--sheet: the sheet of a workbook that holds the sales'
                  repeats:
                    type: string
                    enum:
                    - sum
                    - last
                    - once
                    description: '--repeats: rows of one SKU and day: add them up, keep the last, or count
                      equal ones once'
                  salesSign:
                    type: string
                    enum:
                    - positive
                    - negative
                    description: '--sales-sign: negative for goods issues'
                  lastDay:
                    type: string
                    enum:
                    - whole
                    - partial
                    description: '--last-day: partial leaves the last sales out'
                  returns:
                    type: string
                    enum:
                    - net
                    - ignore
                    description: '--returns: subtract negative quantities from the same day''s sales,
                      or not (default: net)'
              paused:
                type: boolean
                description: Start no epoch. Sales, orders and rollback carry on.
              approve:
                type: string
                description: Deploy this epoch, from status.awaitingEpoch.
              reject:
                type: string
                description: Turn down this epoch, from status.awaitingEpoch.
              rollBack:
                type: string
                description: Leave this epoch, status.liveEpoch, for the reference.
              reason:
                type: string
                description: Goes into the audit log with each change.
                maxLength: 500
              deletionPolicy:
                type: string
                description: Delete makes the cohort and its data go with the resource.
                enum:
                - Retain
                - Delete
                default: Retain
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
              phase:
                type: string
              cohort:
                type: string
                description: Its name in the scheduler, for --cohort.
              skus:
                type: integer
                format: int64
              today:
                type: string
                description: The day after the last with sales.
              liveEpoch:
                type: string
              awaitingEpoch:
                type: string
              certifiedSaving:
                type: string
                description: The live epoch's, over the reference.
              realisedSaving:
                type: string
                description: Over the reference, on the latest four weeks.
              pull:
                type: object
                description: The latest attempt to pull the sales.
                properties:
                  request:
                    type: string
                  forced:
                    type: string
                  reason:
                    type: string
                  message:
                    type: string
                  time:
                    type: string
                    format: date-time
                  next:
                    type: string
                    format: date-time
                  failures:
                    type: integer
                    format: int64
              applied:
                type: object
                description: The spec's requests that were carried out.
                properties:
                  approve:
                    type: string
                  reject:
                    type: string
                  rollBack:
                    type: string
                  paused:
                    type: boolean
              conditions:
                type: array
                items:
                  type: object
                  required:
                  - type
                  - status
                  properties:
                    type:
                      type: string
                    status:
                      type: string
                    reason:
                      type: string
                    message:
                      type: string
                    lastTransitionTime:
                      type: string
                      format: date-time
                    observedGeneration:
                      type: integer
                      format: int64
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
            default:
              observedGeneration: -1
