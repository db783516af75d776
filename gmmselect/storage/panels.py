"""The records of a dynamic panel."""

from functools import partial
from typing import Any

from gmmselect.arrays import State
from gmmselect.data.columns import Block
from gmmselect.formula.panel_terms import Layout
from gmmselect.moments.block_tests import BlockTest
from gmmselect.moments.description import PanelFacts
from gmmselect.moments.panel.checks import PanelChecks
from gmmselect.moments.panel.design import Instrument, PanelDesign
from gmmselect.moments.panel.source import PanelSource
from gmmselect.storage.indexes import index_from_state, index_to_state
from gmmselect.storage.linear_designs import sample_from_state, sample_to_state
from gmmselect.storage.schema import Record, record

#: The fields of a design that are stored as they are.
_PLAIN = (
    "outcome",
    "regressors",
    "own_equations",
    "n_dummies",
    "variables",
    "complete",
    "start",
    "instruments",
    "suspects",
    "transform",
    "weights",
    "formula",
    "timed",
    "unit_of_row",
)


def _write(plain: tuple[str, ...], source: PanelSource) -> State:
    design = source.design
    return {name: getattr(design, name) for name in plain} | {
        "doubtful": [{"name": block.name, "columns": block.columns} for block in design.doubtful],
        "units": index_to_state(design.units),
        "times": index_to_state(design.times),
        "sample": sample_to_state(design.sample),
    }


def _read(doubtful: list[State], units: State, times: State, sample: State, **plain: Any) -> Any:
    design = PanelDesign(
        doubtful=tuple(Block(block["name"], block["columns"]) for block in doubtful),
        units=index_from_state(units),
        times=index_from_state(times),
        sample=sample_from_state(sample),
        **plain,
    )
    return PanelSource(design)


def source_record(*more: str) -> Record:
    """A panel's source, with `more` plain fields of its design than format 2 has."""
    plain = (*_PLAIN, *more)
    fields = (*plain, "doubtful", "units", "times", "sample")
    return Record(fields, _read, PanelSource, partial(_write, plain))


RECORDS: dict[str, Record] = {
    "BlockTest": record(BlockTest, "block statistic df pvalue"),
    "PanelChecks": record(PanelChecks, "n_instruments serial sargan terms"),
    "PanelFacts": record(
        PanelFacts,
        "unit time n_units fewest most transform is_system period_effects n_instruments",
    ),
    "PanelInstrument": record(Instrument, "term name layout values block"),
    "PanelLayout": record(Layout, "equation first last collapse"),
    "PanelSource": source_record(),
}
