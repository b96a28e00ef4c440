"""A molecular motor with three states, which burns fuel to step against a load.

One turn of the cycle releases `fuel` kT and moves one step, so it stalls at that load.
"""

import numpy as np

import fpsusy as fp


def motor(load, fuel=12.0):
    rates = {
        ("empty", "bound"): 200.0,
        ("bound", "empty"): 200 * np.exp(-fuel / 2),
        ("bound", "stepped"): 300 * np.exp(-0.3 * load),
        ("stepped", "bound"): 300 * np.exp(0.7 * load - fuel / 4),
        ("stepped", "empty"): 100.0,
        ("empty", "stepped"): 100 * np.exp(-fuel / 4),
    }
    return fp.JumpProcess.from_edges(*zip(*rates, strict=True), list(rates.values()))


for load in (0, 4, 8, 12):
    chain = motor(load)
    steps = chain.current_statistics((chain.links == [1, 2]).all(axis=1))
    produced = chain.steady().entropy_production
    print(f"load {load:2} kT: {steps.mean:8.4f} steps/s, variance {steps.variance:8.4f} /s")
    if not chain.steady().is_equilibrium:
        print("   uncertainty product, at least 2:", produced * steps.variance / steps.mean**2)

print("circulation at 4 kT:", abs(motor(4).cycles().circulations[0]))
fp.plot.network(motor(4)).savefig("motor.png")
