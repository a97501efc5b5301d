"""Carrying a verb's other data to a model's blocks, for a fit and for an update alike."""

from typing import TypeVar, cast

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel
from atsmjax.models.contract import Model
from atsmjax.models.parts.observed.block import Block, blocks_of
from atsmjax.models.parts.observed.measurement import Observed

M = TypeVar("M", bound=Model)


def with_block(model: M, block: Block) -> M:
    return model.replace(measurement=cast(Observed, model.measurement).with_blocks(block))


def unread(extras: Extras, blocks: tuple[Block, ...]) -> list[str]:
    """The keywords that are given, and that none of these blocks reads."""
    read = {"survey_errors", *(keyword for block in blocks for keyword in block.keywords)}
    return [keyword for keyword in extras.given if keyword not in read]


def attach(model: Model, panel: YieldPanel, extras: Extras, calendar: Calendar) -> YieldPanel:
    """The panel with whatever the model's blocks read."""
    for block in blocks_of(model.measurement):
        if set(block.keywords) & set(extras.given):
            panel = block.attach(panel, extras, calendar, model.measurement)
    return panel
