"""One question to one recording, and the answers that the models have given so far."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast
from zlib import crc32

import numpy as np

from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep.blind.claim import Claim, Grade
from nx_eep.blind.evidence import Evidence
from nx_eep.blind.inference.counts import MOST_CLASSES
from nx_eep.blind.table.moments.eigenpairs import leading_eigenpairs
from nx_eep.blind.table.recording import Recording

Answer = TypeVar("Answer", bound=Claim | None)
# A model is one way to find classes. It returns None if it has none to propose.
Model = Callable[["Inquiry", np.random.Generator], Answer]
# For each grade that it awards, a room has a function that returns such a claim, or None.
Room = dict[Grade, Callable[["Inquiry"], Claim | None]]


@dataclass
class Inquiry:
    recording: Recording
    count: int | None  # the number of classes, if the user gave it
    method: str  # "auto", "exact" or "groups"
    entropy: int  # from the user's seed
    answers: dict[Model, Claim | None] = field(default_factory=dict)  # in the order asked
    skipped: list[str] = field(default_factory=list)  # what the table was too large to look for

    def ask(self, model: Model[Answer]) -> Answer:
        """Run the `model` when it is first asked, and keep its answer."""
        if model not in self.answers:
            self.answers[model] = model(self, self._stream(model.__name__))
        return cast("Answer", self.answers[model])

    def skip(self, classes: str) -> None:
        """Note a kind of `classes` that nobody looked for, so that the result can say so."""
        if classes not in self.skipped:
            self.skipped.append(classes)

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.recording)

    @cached_property
    def leading(self) -> Eigenpairs:
        """The largest eigenpairs of the covariance, which are exact only where they stand out."""
        observations = self.recording.observations
        width = self.count or min(MOST_CLASSES + 2, observations.size, observations.survey.rows)
        rng = self._stream("leading")
        return leading_eigenpairs(observations, self.recording.covariance, width, rng, rough=True)

    def _stream(self, name: str) -> np.random.Generator:
        """Each model has its own random numbers, so asking one cannot change another's answer."""
        return np.random.default_rng([self.entropy, crc32(name.encode())])
