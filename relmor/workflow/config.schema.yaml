$schema: https://json-schema.org/draft/2020-12/schema
title: The study's config.yaml
$defs:
  count: {type: integer, minimum: 1}
  seed: {type: integer, minimum: 0}
  positive: {type: number, exclusiveMinimum: 0}
  method:  # a user's file and function, or a name: config.py fills those in from the catalogue
    if: {type: string, pattern: '.\.py:\w+$'}
    else: {enum: []}
  list: {type: array, minItems: 1, uniqueItems: true}
  pair: {type: array, minItems: 2, maxItems: 2}
type: object
additionalProperties: false
required: [examples]
properties:
  orders: &counts {$ref: "#/$defs/list", items: {$ref: "#/$defs/count"}}
  methods: &methods {$ref: "#/$defs/list", items: {$ref: "#/$defs/method"}}
  eps: &eps {if: {const: auto}, else: {$ref: "#/$defs/positive"}}
  seed: {$ref: "#/$defs/seed"}
  starts: {$ref: "#/$defs/count"}
  max_steps: {$ref: "#/$defs/count"}
  for_loop: {type: boolean}
  files: {type: array, items: {type: string}}
  examples:
    type: object
    minProperties: 1
    additionalProperties:
      type: [object, "null"]
      additionalProperties: false
      properties:
        model: {type: string, minLength: 1}
        shift: {type: number}
        var: {type: object, additionalProperties: {type: [string, "null"]}}
        inputs: *counts
        outputs: *counts
        dt: {type: number, minimum: 0}
        orders: *counts
        methods: *methods
        eps: *eps
        seed: {$ref: "#/$defs/seed"}
        starts: {$ref: "#/$defs/count"}
        max_steps: {$ref: "#/$defs/count"}
        response_order: {$ref: "#/$defs/count"}
        error_order: {$ref: "#/$defs/count"}
        loop_order: {$ref: "#/$defs/count"}
        timing_order: {$ref: "#/$defs/count"}
        response_range: &range {$ref: "#/$defs/pair", items: {$ref: "#/$defs/positive"}}
        error_range: *range
        loop_range: *range
        error_band: {$ref: "#/$defs/pair", items: {type: number, minimum: 0}}
        crossover: {$ref: "#/$defs/positive"}
        for_loop: {type: boolean}
        loop_orders: *counts
        loop_seeds: &seeds {$ref: "#/$defs/list", items: {$ref: "#/$defs/seed"}}
        peak_orders: *counts
        controller_states: *counts
        pre:  # a numerator and a denominator
          $ref: "#/$defs/pair"
          items: {type: array, minItems: 1, items: {type: number}}
        protocol_orders: *counts
        protocol_runs: {$ref: "#/$defs/count"}
        convention_orders: *counts
        search: {type: boolean}
      dependentRequired:
        {loop_orders: [crossover], loop_seeds: [crossover], controller_states: [pre]}
  filter:
    type: object
    additionalProperties: false
    required: [taps, order]
    properties:
      taps: {type: integer, minimum: 3, not: {multipleOf: 2}}  # odd
      order: {$ref: "#/$defs/count"}
  sweep:
    type: object
    additionalProperties: false
    required: [example, method, order, seeds, eps]
    properties:
      example: {type: string}
      method: {$ref: "#/$defs/method"}
      order: {$ref: "#/$defs/count"}
      seeds: *seeds
      eps: {$ref: "#/$defs/list", items: {$ref: "#/$defs/positive"}}
