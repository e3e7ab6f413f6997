"""Varied, seeded cases for counting false alarms."""

import numpy as np
from cases import WAKE, for_all, iec, small, von_karman


def varied_case(number):
    """A case, and how many seeds to validate together."""
    random = np.random.default_rng(number)

    def pick(*options):
        return options[random.integers(len(options))]

    step = pick(0.1, 0.25, 0.5, 1.0)
    changes = {
        "grid.ny": pick(2, 3, 4, 7, 10),
        "grid.nz": pick(2, 3, 5, 8),
        "grid.width": pick(1.0, 16.0, 24.0),
        "grid.height": pick(1.0, 16.0, 24.0),
        "time.step": step,
        "time.duration": step * pick(64, 240, 601, 1200),
        "time.periodic": pick(True, True, False),
        "flow.speed": pick(0.8, 2.5, 4.0),
        "flow.profile": pick(
            "uniform", {"model": "log", "roughness": 0.02}, {"model": "power", "exponent": 0.15}
        ),
        "flow.yaw": pick(0, 0, 10),
        "flow.veer_rate": pick(0, 0, 0.3),
        "rotor.diameter": 1.0 if random.random() < 0.5 else 16.0,
        "turbulence.scaling": pick("ensemble", "ensemble", "none", "exact"),
        "synthesis.solver": pick("auto", "ring", "dense"),
    }
    coherence = pick(
        iec(),
        iec(),
        iec(4, 100),
        iec(12, 10, speed="local"),
        {"model": "general", "decay": 2.5},
        "none",
        von_karman(8, 8),
        von_karman(8, 3),
    )
    changes |= for_all("coherence", coherence)
    for name in "uvw":
        changes[f"turbulence.{name}.length_scale"] = pick(2.0, 10.0, 30.0, 100.0)
        changes[f"turbulence.{name}.spectrum"] = pick("kaimal", "von-karman")
    changes["turbulence.u.intensity"] = pick(0.1, {"z": [5, 25], "value": [0.14, 0.07]})
    if changes["turbulence.scaling"] != "none" and random.random() < 0.3:
        changes["turbulence.stress_uw"] = -0.001 * changes["flow.speed"] ** 2
    return small(changes), pick(1, 1, 1, 3, 10, 30)


def varied_load_case(number):
    """Likewise, with events, wakes and a mean that varies across the grid."""
    case, seeds = (varied_case if number % 5 else varied_tensor_case)(number)
    random, clock, speed = np.random.default_rng([number, 2]), case.time, case.flow.speed
    events = []
    for kind in random.choice(
        ["gust", "speed-ramp", "direction-change", "vertical-shear", "lateral-shear"], number % 4
    ):
        event = {
            "kind": str(kind),
            "start": random.uniform(0, 0.5) * clock.duration,
            "duration": random.uniform(4 * clock.step, 0.2 * clock.duration),
            "amplitude": random.uniform(-0.4, 0.6) * (60 if kind == "direction-change" else speed),
        }
        if "shear" in kind:
            event["span"] = 16
        elif kind != "gust" and clock.periodic:
            event["hold"] = random.uniform(0, 0.1) * clock.duration
        events.append(event)
    wakes = [
        WAKE | {"distance": random.uniform(50, 200), "offset_y": random.uniform(-10, 10)}
        for _ in range(random.integers(not events, 3))
    ]
    changes = {"events": events, "wakes": wakes, "flow.lateral_shear": random.choice([0, 0.01])}
    if random.random() < 0.15:
        changes["turbulence.intermittency.kurtosis"] = 4
    return case.updated(changes), seeds


def varied_tensor_case(number):
    """Likewise, with Mann's tensor for the turbulence."""
    case, seeds = varied_case(number)
    random = np.random.default_rng([number, 1])
    tensor = {"length_scale": random.choice([2.0, 9.0, 30.0]), "gamma": random.uniform(0, 4.5)}
    turbulence = {
        "tensor": {"model": "mann", **tensor},
        "u": {"intensity": case.to_dict()["turbulence"]["u"]["intensity"]},
        "scaling": case.turbulence.scaling,
    }
    return case.updated({"turbulence": turbulence, "synthesis.solver": "auto"}), seeds
