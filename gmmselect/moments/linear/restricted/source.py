"""A formula or arrays whose candidates differ in their regressors."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from gmmselect.arrays import Integers, Mask
from gmmselect.errors import IdentificationError, listed
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.description import Description
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.restricted.moments import RestrictedMoments
from gmmselect.moments.linear.restricted.nesting import NestingModel, build_nesting_model
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.system import LinearSystem, too_few_instruments

#: A combination of unit columns that is shorter than this is zero.
_ZERO = 1e-7


class RestrictedSource(LinearSource):
    """A design with `optional()` regressors, or with suspect instruments that become controls."""

    @cached_property
    def nesting(self) -> NestingModel:
        return build_nesting_model(self.design)

    @cached_property
    def system(self) -> LinearSystem:
        return self.nesting.system

    def block_instruments(self) -> tuple[Integers, dict[str, Integers]]:
        """An optional control is an excluded instrument where its block leaves it out."""
        baseline, suspects = super().block_instruments()
        blocks = {
            name: suspects.get(name, np.intersect1d(self.regressors[zeroes], baseline))
            for name, zeroes in zip(self.nesting.block_names, self.nesting.zeroes, strict=True)
        }
        return np.setdiff1d(baseline, self.regressors), blocks

    def unrestricted(self, blocks: Mask) -> tuple[LinearSource, Mask]:
        source = LinearSource(self.nesting.own_design(~(blocks @ self.nesting.zeroes)))
        chosen = list(compress(self.nesting.block_names, blocks))
        return source, np.isin(source.system.block_names, chosen)

    def describe(self) -> Description:
        about = super().describe()
        places = {column: j for j, column in enumerate(self.design.predicted_columns.tolist())}
        return replace(
            about,
            predictor_columns=tuple(places[column] for column in self.regressors.tolist()),
            block_zeroes=tuple(tuple(compress(about.param_names, z)) for z in self.nesting.zeroes),
            left_out=self.design.left_out or "drop",
        )

    def check(self) -> None:
        """Refuse an empty model, and regressors that overlap, so that no zero would restrict."""
        design, system = self.design, self.system
        if self.nesting.zeroes.any(axis=0).all():
            raise IdentificationError(
                "Every regressor is doubtful, so some candidate would estimate nothing. Keep at "
                "least one outside optional(), or an intercept in place of absorb=."
            )
        for block in design.doubtful:
            columns = np.intersect1d(block.columns, design.instruments)
            kept = np.isin(columns, system.instruments)
            if kept.all() or block.name in {suspect.name for suspect in design.blocks}:
                continue
            written = system.written[:, columns - design.n_controls]
            if np.linalg.matrix_rank(written, _ZERO) > kept.sum():
                raise IdentificationError(
                    f"The optional regressor {listed(design.names(columns[~kept]))} is collinear "
                    "with other optional ones, so leaving out either would change nothing. Remove "
                    "it, or put them in one optional()."
                )
        super().check()

    def moments(self, covariance: Covariance, estimation: Estimation) -> RestrictedMoments:
        moments = RestrictedMoments(
            self.nesting, covariance, estimation.estimator, estimation.center, estimation.fuller
        )
        if not len(moments.full):
            raise too_few_instruments(self.design, self.instruments, self.system.rank)
        return moments
