"""Carrying a verb's other data to a model's blocks, for a fit and for an update alike."""

from typing import TypeVar, cast

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel
from atsmjax.models.contract import Measurement, Model
from atsmjax.models.parts.observed.block import BaseBlock, blocks_of
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.own import Block, listed, own_blocks

M = TypeVar("M", bound=Model)


def with_block(model: M, block: BaseBlock) -> M:
    return model.replace(measurement=cast(Observed, model.measurement).with_blocks(block))


def unread(extras: Extras, blocks: tuple[BaseBlock, ...]) -> list[str]:
    """The keywords that are given, and that none of these blocks reads."""
    read = {"survey_errors", *(keyword for block in blocks for keyword in block.keywords)}
    return [keyword for keyword in extras.given if keyword not in read]


def strangers(extras: Extras, measurement: Measurement) -> list[Block]:
    """The user's blocks that are given, and that the model does not have."""
    held = {block.name for block in own_blocks(measurement)}
    return [block for block in listed(extras.blocks) if block.name not in held]


def attach(model: Model, panel: YieldPanel, extras: Extras, calendar: Calendar) -> YieldPanel:
    """The panel with whatever the model's blocks read."""
    for block in blocks_of(model.measurement):
        if set(block.keywords) & set(extras.given):
            panel = block.attach(panel, extras, calendar, model.measurement)
    return panel
