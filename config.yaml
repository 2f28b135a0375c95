# The study's parameters; docs/study.md explains each. A setting at the top holds for every
# example, and an example may override it.
orders: [15, 20, 25, 30, 35, 40]
methods: [bt, bst, tsia, irhmora, optimal]  # and any of your own, as mine.py:function
eps: 1e-3
seed: 0
starts: 8
max_steps: 200

examples:
  beam:
    response_order: 20
    error_order: 15
    error_band: [0, 100]  # rad/s: where the plant has gain
    loop_order: 15
    crossover: 5
    loop_orders: [6, 8, 10, 12, 15, 20, 30]
    loop_seeds: [0, 1, 2, 3, 4, 5, 6, 7]
    controller_states: [6, 14, 19, 24]
    pre: [[20, 40], [1, 20, 0]]  # (s + 2) / s / (s / 20 + 1)
    peak_orders: [10, 15, 20, 25, 30]
    protocol_orders: [15, 20, 25, 30, 35, 40]
    convention_orders: [15, 20, 25, 30, 35, 40]
    search: true
  fom:
    response_order: 15
    error_order: 20
    error_range: [0.1, 1e7]  # rad/s: on to where the gain is below eps
    loop_order: 20
    crossover: 10
    loop_orders: [2, 4, 8, 12]
    peak_orders: [8, 10, 12, 15]
    protocol_orders: [15, 20, 25, 30, 35, 40]
    convention_orders: [15, 20, 25, 30, 40]  # the models of order 35 are those of 40
    search: true
  bips:
    shift: 0  # 0.08 gives the customary A - 0.08 E, which is not the paper's model
    response_order: 40
    error_order: 40
    loop_order: 40
    crossover: 3
    timing_order: 15
    protocol_orders: [15, 20, 25, 30, 35, 40]
    convention_orders: [15, 20, 25, 30, 35, 40]
  # my plant:
  #   model: data/my_plant.mat
  #   var: {B: B2, C: C2}
  #   orders: [4, 8, 12]
  #   eps: auto
  #   crossover: 2

# Beyond the paper: an FIR filter from a formula, as a short IIR one.
filter:
  taps: 255
  order: 12

# Only `snakemake sweep` runs this: one job for each seed and eps.
sweep:
  example: fom
  method: optimal
  order: 15
  seeds: [0, 1, 2, 3]
  eps: [1e-2, 1e-3, 1e-4]
