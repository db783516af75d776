"""Format version 3, the current one: version 2's records, with frequencies in our own words.

List a new record here, and with `extended` one that gets a new field; its class gives that field
a default.
"""

from gmmselect.methods.selection.amse_options import AmseOptions
from gmmselect.moments.description import WithoutLevels
from gmmselect.storage import panels, version2
from gmmselect.storage.schema import Record, extended, record

RECORDS: dict[str, Record] = version2.RECORDS | {
    "AmseOptions": record(AmseOptions, "targets cross_validate"),
    "Averaging": extended(version2.RECORDS["Averaging"], "earlier"),
    "Covariance": extended(version2.RECORDS["Covariance"], "period_note"),
    "Description": extended(version2.RECORDS["Description"], "period_note"),
    "PanelFacts": extended(version2.RECORDS["PanelFacts"], "without_levels"),
    "WithoutLevels": record(WithoutLevels, "blocks panel nobs constant"),
    "PanelSource": panels.source_record("dropped_regressors", "dropped_instruments"),
    "Rule": extended(version2.RECORDS["Rule"], "amse"),
    "Uncertainty": extended(version2.RECORDS["Uncertainty"], "period_note"),
}
