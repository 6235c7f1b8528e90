# A made-up radio card, small enough to run in about a minute. Lengths are in metres.
name: small
unit: C                        # of the temperatures here and in the tables: K, C or F. Results are in K.

board:
  size: [0.16, 0.1]            # x and y
  grid: [81, 51]               # nodes; the first and last lie on the edges
  conductivity: 60             # W/(m·K), along the board
  thickness: 0.002             # with it, powers are in watts
  sinks:                       # stretches of edge held at a temperature; the rest lets no heat through
    - {from: [0, 0.02], to: [0, 0.08], temperature: 50}
    - {from: [0.16, 0.02], to: [0.16, 0.08], temperature: 50}
  faces: {h: 4, ambient: 45}   # W/(m²·K) lost through both faces together
  regions:                     # shapes with their own conductivity
    - {name: strap, shape: rectangle, x: 0.135, y: 0.05, width: 0.05, height: 0.012, conductivity: 200}

# Tables, as CSV, xlsx or Parquet. Headers may name a unit, as in `x (mm)`.
components: components.csv     # shape, centre, size, the power's distribution, and the limit
sensors: sensors.csv           # position, and the sd of the noise that simulation adds

# What must work. Blocks are `series`, `parallel`, or `at_least: k` with `of: [...]`.
# Without this key, every component that has a limit must work.
system:
  card: {series: [regulator, processor, transmit, memory]}
  transmit: {parallel: [amplifier_a, amplifier_b]}
  memory: {at_least: 2, of: [memory_1, memory_2, memory_3]}

data: {train: 2000, validation: 400, test: 400}    # steady states to simulate
model: {epochs: 3}                                 # leave it out for a full training
monte_carlo: {samples: 20000, lambda: 1.0}         # intervals come from the band T ± λσ
