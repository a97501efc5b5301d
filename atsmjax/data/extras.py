"""What a fit takes beside the yields, on its way from a verb to the blocks that observe it."""

from typing import Any, NamedTuple


class Extras(NamedTuple):
    """As the user gave them."""

    macro: Any = None
    surveys: Any = None
    long_run: Any = None
    survey_errors: Any = None
    real: Any = None
    cpi: Any = None
    liquidity: Any = None  # a series or, as the model's own option, a truth value
    blocks: Any = None  # the user's own, each with its data
    volatilities: Any = None

    @property
    def given(self) -> list[str]:
        return [name for name, source in self._asdict().items() if source is not None]

    @property
    def anchors(self) -> bool:
        """Whether there are surveys or a long-run belief."""
        return self.surveys is not None or self.long_run is not None
