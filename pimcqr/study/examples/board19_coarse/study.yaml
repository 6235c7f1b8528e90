# The paper's case 1 on a coarse grid, where its own network trains on two CPU cores in minutes.
# It has no limits, so a run reconstructs and skips reliability. Lengths are in metres, and temperatures in K.
name: board19_coarse
board:
  size: [0.1, 0.1]              # x and y
  grid: [48, 48]                # nodes; the first and last lie on the edges
  conductivity: 1.0             # k in ∇·(k∇T) + φ = 0
  sinks:                        # stretches of edge held at a temperature
    - {from: [0.045, 0.1], to: [0.055, 0.1], temperature: 298}
components: components.csv      # with no board.thickness, a power is φ itself
sensors: sensors_patch_025.csv  # those on a few components have 0.25 K of noise, and the rest none
data: {train: 10800, validation: 1200, test: 200}  # steady states to simulate

model:
  kind: paper                   # the U-net pair alone: no linear estimate beneath it, and no true field to learn from
  width: 8
  epochs: 8
  learning_rate: 0.006
  recipe:                       # each is a departure from the paper
    relaxed: true               # the physics losses feel smooth errors
    centred: true               # the pair works on deviations from the mean
    hidden: 0.2                 # the share of sensors that each step hides, and scores
    levels: 4
    group_norm: false
    leak: 0.2                   # of the ReLUs
    optimiser: soap
    decay: one_cycle
    batch: 8                    # steady states for each worker in a step

tune:                           # for `pimcqr tune`
  epochs: 2
  space: {quantile: [1e5, 1e5], laplace: [1e3, 1e7], boundary: [1e3, 1e5], tv: [1e2, 1e7], learning_rate: [2e-3, 1e-2]}
