# The study that `pimcqr import` wrote, with every TODO filled in. Its arcs are shortened to a few points, for reading.
name: radio
unit: C
components: components.csv

conditions:
  chassis: {distribution: normal, mean: 25, sd: 4}

parameters:
  screw: {distribution: lognormal, mean: 0.25, sd: 0.1}
  capacity: {distribution: lognormal, mean: 2000000, sd: 300000}
#pad   pad: {distribution: lognormal, mean: 0.04, sd: 0.015}

#pad links:
#pad   - {between: [U1, chassis], conductance: pad}

modes:
  idle: {powers: {U1: 0.3, Q1: 0.1}}
  downlink: {powers: {U1: 2}}

timeline: ../orbit.csv

board:
  size: [0.06, 0.04]
  grid: [54, 36]
  heat_capacity: capacity
  layers:
    - {name: F.Cu, thickness: 35 um, conductivity: 385, copper: copper_1.png}
    - {name: F.Cu to In1.Cu, thickness: 0.2 mm, conductivity: 0.8, through_conductivity: 0.3}
    - {name: In1.Cu, thickness: 17.5 um, conductivity: 385, copper: copper_2.png}
    - {name: In1.Cu to In2.Cu, thickness: 1.07 mm, conductivity: 0.8, through_conductivity: 0.3}
    - {name: In2.Cu, thickness: 17.5 um, conductivity: 385, copper: copper_3.png}
    - {name: In2.Cu to B.Cu, thickness: 0.2 mm, conductivity: 0.8, through_conductivity: 0.3}
    - {name: B.Cu, thickness: 35 um, conductivity: 385, copper: copper_4.png}
  vias: vias.csv
  pads: pads.csv
  mounts:
    - {name: H1, shape: circle, x: 0.004, y: 0.004, width: 0.005, height: 0.005, temperature: chassis, conductance: screw}
    - {name: H2, shape: circle, x: 0.056, y: 0.004, width: 0.005, height: 0.005, temperature: chassis, conductance: screw}
    - {name: H4, shape: circle, x: 0.004, y: 0.036, width: 0.005, height: 0.005, temperature: chassis, conductance: screw}
    - {name: H3, shape: circle, x: 0.056, y: 0.036, width: 0.005, height: 0.005, temperature: chassis, conductance: screw}
  radiation: {emissivity: 0.8, temperature: chassis}
  outline: [[0, 0.003], [0, 0.037], [0.0009, 0.0391], [0.003, 0.04], [0.057, 0.04], [0.0591, 0.0391], [0.06, 0.037],
            [0.06, 0.003], [0.0591, 0.0009], [0.057, 0], [0.003, 0], [0.0009, 0.0009]]
  cutouts:
    - [[0.048, 0.015], [0.048, 0.027], [0.049, 0.028], [0.05, 0.027], [0.05, 0.015], [0.049, 0.014]]
