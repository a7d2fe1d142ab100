"""The filter's tuned numbers, each with its meaning and its origin.

Volts are per cell, and a spread is a standard deviation. The origins:

    physics     the size that the effect has in real stacks, rounded up
    simulated   chosen on the simulators' plants under changing load (tests/measure/test_load.py)
    measured    chosen on the PEM records of FCLAB and of Zuo et al.
    convention  the usual value for such a test
"""

# How wrong a model that has only the nameplate may be.
OFFSET_V = 0.3  # at the rated point (physics: leaks and activation losses that the model lacks)
TERM_SIZES_V = 0.1, 0.03, 0.03  # of the curve's terms in load, its logarithm and its square (physics)
FUEL_TERM_V, AIR_TERM_V = 0.03, 0.02  # for each e-fold of utilisation (physics: about RT/2F)
FIRST_MISFIT_V = 2e-3  # what the terms leave over at an operating point, before that is learnt (simulated)
LEAST_MISFIT_V, MOST_MISFIT_V = 5e-4, 0.02  # the bounds of what is learnt (simulated)
MISFIT_REACH_V = 0.01  # the misfit is forgotten once the terms have moved this far (simulated)


# How wear and the curve may move.
WEAR_V_PER_ROOT_H = 6e-4  # the walk of wear about its rate (measured)
RATE_V_PER_H = 5e-5  # the rate before it is seen (physics: a poor stack loses this much)
RATE_V_PER_H_PER_ROOT_H = 1e-6  # the walk of the rate (simulated)
RECOVERY_V = 4e-3  # what a stop may give back (measured)
BEND_PER_WEAR_V = 2.0  # ageing is not all ohmic, so the shape drifts as wear grows (simulated)
BEND_PER_ROOT_H = 3e-4  # and a little with time alone (simulated)

# The sensors.
THERMOMETER_K = 0.5  # its noise (physics: a thermocouple on an analogue input)
DRIFT_K_PER_ROOT_S = 0.1  # how far the temperature strays from the energy balance (simulated)
FIRST_NOISE_V, LEAST_NOISE_V = 2e-3, 1e-4  # the voltage's noise before it is learnt, and its floor (measured)
LEAST_PLAY = 0.01, 2.0, 0.01, 0.01  # moves of load, kelvin, fuel use and air use that are always noise (simulated)
MOST_PLAY = 0.04, 4.0, 0.08, 0.08  # and those that never are (simulated)
INFLUENCE_PLAY = 0.005, 0.03  # the same two for an influence, such as pressure (simulated)

# Spikes, steps and moves.
SPIKE = 5.0  # standard deviations (convention)
STEP_SAMPLES, STEP_S = 5, 30.0  # what stays away for both of these is a real step (simulated)
SETTLED_SAMPLES = 10  # before so many, a step shows that the first samples were wrong (simulated)
SETTLING_S = 20.0  # after a move, gas and water take this long to follow (measured)
CREEP_H = 8.0  # what takes longer than this to leave the held point cannot be told from wear (simulated)
