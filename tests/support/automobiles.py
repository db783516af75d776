"""The two designs of Lee and Shin's (2021) automobile example."""

import itertools

SCALED = ["hpwt", "I(mpd / 7)", "I(space / 2)", "I(trend / 19)"]
CONTROLS = {
    "original": "hpwt + air + mpd + space",
    "extended": " + ".join(
        [
            "air",
            *SCALED,
            *(f"I({name} ** {power})" for name in SCALED for power in (2, 3)),
            *(f"air:{name}" for name in SCALED),
            *(f"{a}:{b}" for a, b in itertools.combinations(SCALED, 2)),
        ]
    ),
}
INSTRUMENTS = {
    "original": [f"z{j}" for j in range(1, 11)],
    "extended": [f"a{j}" for j in range(1, 49)],
}
FORMULAS = {
    name: f"y ~ {CONTROLS[name]} + [price ~ {' + '.join(INSTRUMENTS[name])}]" for name in CONTROLS
}
BY_FIRM = {"cov_type": "cluster", "cov_kwds": {"groups": "firm", "use_correction": False}}
