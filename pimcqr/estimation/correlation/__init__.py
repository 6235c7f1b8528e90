"""Fitting a board's parameters to the steady states of a test.

`least_squares` finds the best fit and its Laplace approximation, `posterior` improves on that by importance sampling,
`marginals` puts the result in a study's terms, and `analysis` runs them with the checks that go with them. `choices`
makes a hypothesis of each combination of discrete values, and `mixture` weights their posteriors by their evidence.
"""
