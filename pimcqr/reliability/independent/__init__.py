"""Exact inference for components that fail independently, each with an interval of probabilities.

`modules` cuts the system into parts that share nothing. Each part is compiled to a decision diagram (`diagram`,
`logic`) and weighed with numpy (`layers`, `local`), and `posterior` passes odds between the parts.
"""
