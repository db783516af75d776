"""Readers of our results for maketables and Stargazer, where statsmodels' own do not fit.

maketables would take our results for statsmodels', which have no fixed effects. That reader comes
before the `__maketables_*__` attributes, and before any reader that `register_extractor` appends,
so with either a table would say that nothing was absorbed. Ours is therefore inserted at the front
of the registry. It reads no other package's results.
"""

from contextlib import suppress
from typing import Any

from wrapt import ObjectProxy, register_post_import_hook

from gmmselect.results.effects_and_controls import effects_of


def register_with_maketables(results_class: type) -> None:
    """Add the reader now if maketables has been imported, and otherwise when it is."""

    def register(maketables: Any) -> None:
        # The registry is private. If it is renamed, `import maketables` must still work.
        with suppress(AttributeError):
            extractors = maketables.extractors

            class Reader(extractors.StatsmodelsExtractor):  # type: ignore[name-defined]
                def can_handle(self, results: Any) -> bool:
                    return isinstance(results, results_class)

                def fixef_string(self, results: Any) -> str | None:
                    # maketables splits this at every plus sign.
                    about = results.record.reported.about
                    controls = [name for name in about.param_names if name not in about.focus]
                    effects = effects_of(about.effect_names, [*controls, *about.dropped_regressors])
                    return "+".join(":".join(own).replace("+", "plus") for own in effects) or None

                def default_stat_keys(self, results: Any) -> list[str]:
                    return ["N"]

            extractors._EXTRACTOR_REGISTRY.insert(0, Reader())

    register_post_import_hook(register, "maketables")


def register_with_stargazer(results_class: type) -> None:
    """For a system: Stargazer sums the squares of `resid`, which has a column for each equation."""

    class WithoutResiduals(ObjectProxy):  # type: ignore[misc,type-arg,unused-ignore]
        def __getattr__(self, name: str) -> Any:
            if name == "resid":
                raise AttributeError(name)
            return getattr(self.__wrapped__, name)

    def register(translators: Any) -> None:
        with suppress(AttributeError):
            read = translators.statsmodels.extract_model_data
            translators.register_class(results_class, lambda own: read(WithoutResiduals(own)))

    register_post_import_hook(register, "stargazer.translators")
