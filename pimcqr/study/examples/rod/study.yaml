# A real aluminium rod, heated at one end in still air. Neither the heat that enters nor the loss to the air is known.
# The measurements are from R. C. Smith, Uncertainty Quantification: Theory, Implementation, and Applications
# (SIAM, 2013), as given in jcoheur/pybitup (MIT licence). Try: pimcqr correlate rod measured.csv --out rod_tested
name: rod
unit: C
parameters:
  h: {distribution: lognormal, mean: 50, sd: 40}    # all four sides together, W/(m²·K)
board:
  size: [0.7, 0.0095]
  grid: [281, 3]
  conductivity: 237
  thickness: 0.0095
  faces: {h: h, ambient: 21.29}
components:
  - {name: heater, shape: rectangle, x: 0.00125, y: 0.00475, width: 0.0025, height: 0.0095, distribution: uniform, low: 0, high: 40}
sensors: sensors.csv
