"""The book's five running examples, and random models for property tests."""

from hypothesis import strategies as st

from tunnelkit import Model

BY_REGION = {
    "I": Model(r1=1.05, r2=1.0, u1=0.01, u2=0.02),
    "II": Model(r1=0.96, r2=0.91, u1=0.01, u2=0.01),
    "III": Model(r1=0.90, r2=0.97, u1=0.01, u2=0.01),
    "IV": Model(r1=0.95, r2=1.1, u1=0.01, u2=0.01),
    "V": Model(r1=1.05, r2=1.1, u1=0.01, u2=0.01),
}

fitnesses = st.floats(0.5, 1.5)
mutation_probabilities = st.floats(-6, -0.5).map(lambda exponent: 10**exponent)
models = st.builds(
    Model, r1=fitnesses, r2=fitnesses, u1=mutation_probabilities, u2=mutation_probabilities
)
