"""The eight instrument sets of Martins and Gabriel's (2014) Table 5."""

import pandas as pd

CONTROLS = "C(yob) + C(sob)"
BLOCKS = 'C(qob) + suspect(C(qob):C(yob), name="Y") + suspect(C(qob):C(sob), name="S")'
SETS = [[], ["Y"], ["S"], ["Y", "S"], ["R4"], ["Y", "R4"], ["R9"], ["Y", "R9"]]


def with_regions(data):
    """The data with quarter × region dummies, and the formula that has all four blocks."""
    columns, blocks = {}, BLOCKS
    for block, name in {"R4": "region", "R9": "division"}.items():
        codes = data[name].cat.codes
        own = {
            f"{block}_{quarter}_{code}": (data["qob"] == quarter) & (codes == code)
            for quarter in (2, 3, 4)
            for code in range(1, codes.max() + 1)
        }
        columns |= own
        blocks += f' + suspect({" + ".join(own)}, name="{block}")'
    dummies = pd.DataFrame(columns).astype("int8")
    return data.join(dummies), f"lwage ~ {CONTROLS} + [education ~ {blocks}]"
